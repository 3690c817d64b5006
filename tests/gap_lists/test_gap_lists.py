import json
import struct
import subprocess
from contextlib import suppress

import numpy as np
import pytest
import soundfile as sf
from formats.helpers import (
    chunk,
    needs_ffmpeg,
    no_other_warnings,
    noting_warnings,
    piped,
    saved,
    warns,
    wav_bytes,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from burstmend._gap_lists import limits, read_gaps
from burstmend.operators._errors import FileError
from burstmend.operators._events import Gap

pytestmark = no_other_warnings
RATE = 8000
TWO = [Gap(4000, 4100), Gap(10000, 12000)]
LOST = [Gap(160, 480, None, "packet"), Gap(640, 800, None, "packet")]
FLAGS = [0, 1, 1, 0, 1]
AUDITION = "Name\tStart\tDuration\tTime Format\tType\tDescription\n"


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "gaps.txt"

    def parse(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_gaps(saved(path, data), rate=RATE, **options)

    return parse


def textgrid(*, short=False, **tiers):
    """Each tier is the labels of five intervals, of which the second and the fourth are the two gaps."""
    edges = [0, 0.5, 0.5125, 1.25, 1.5, 2]
    lines = ["xmin = 0", "xmax = 2", "tiers? <exists>", f"size = {len(tiers) + 1}", "item []:"]
    lines += ['class = "TextTier"', 'name = "bell"', "xmin = 0", "xmax = 2", "points: size = 1"]
    lines += ["number = 0.3", 'mark = "ding 3"']
    for name, labels in tiers.items():
        lines += [
            "item [2]:",
            'class = "IntervalTier"',
            f'name = "{name}"',
            "xmin = 0",
            "xmax = 2",
            "size = 5",
        ]
        for number, label in enumerate(labels.split(",")):
            lines += [f"intervals [{number + 1}]:", f"xmin = {edges[number]}", f"xmax = {edges[number + 1]}"]
            lines.append(f'text = "{label}"')
    if short:
        lines = [line.partition(" = ")[2] for line in lines]
    return 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n' + "\n".join(lines)


def report(*gaps, **fields):
    return json.dumps({"format": "burstmend-report", "version": 1, "rate": RATE, "gaps": gaps} | fields)


@pytest.mark.parametrize(
    "text",
    [
        "0.5\t0.5125\ta\n\\\t100.0\t900.0\n1.25\t1.5\t\n",
        '0.5\t0.5125\t"open\n1.25\t1.5\tshut"',
        "0,5 0,5125 one two\n1,25   1,5",
        "0.5, 0.5125\n1.25\t1.5\n",
        "Take 7, from start to end\n\n# checked\n1.25;1.5\n0.5;0.5125\n",
        "1.25\t1.4\n1.3\t1.45\n1.45\t1.5\n0.5\t0.5125\n0.5\t0.5125\n",
        "sep=;\nBegin Time (s);End Time (s)\n0,5;0,5125\n;\n1,250;1,500\n",
        'Start,End,Name\n"0,5","0,5125","two\nlines"\n1.25,1.5,a, b\n',
        "name,startFrame,stopFrame\n#1,4000,4100\nb,10000.0,1.2e4\nTotal,14000,16100\n",
        "start_sample;end_sample\n4.000;4.100\n10.000;12.000\n",
        "start_s,end_s,start_frame,stop_frame\n0.5,0.51,4000,4100\n1.2,1.5,10000,12000\n",
        "start_ms\tduration_ms\n500\t12.5\n1 250\t250\n",
        "start,duration (ms)\n0.5,12.5\n1.25,250\n",
        "#,Name,Start,End,Length\nR1,a,0:00.500,0:00.5125,0\nR2,b,0:00:01.250,0:00:01.500,0\n",
        "# start end\n500ms\t512.5 ms\n1.25 s\t1.5s\n",
        "start,end\n0.5,0.5125\nstart,end\n1.25,1.5\n\x1a",
        # Row names, as R and pandas write and print them
        '"start" "end"\n"1" 0.5 0.5125\n"2" 1.25 1.5\n',
        '"start"\t"end"\t"label"\n"7"\t0.5\t0.5125\t"a b"\n"3"\t1.25\t1.5\t""\n',
        '"label" "start" "end"\n"1" "take 2" 0.5 0.5125\n"2" "b" 1.25 1.5\n',
        '"","start","end"\n"1",0.5,0.5125\n"2",1.25,1.5\n',
        "start\tend\n1\t0.5\t0.5125\n2\t1.25\t1.5\n",
        "start end\nfirst 0.5 0.5125\nsecond 1.25 1.5\n",
        "   start     end  score\n0   0.50  0.5125      3\n4   1.25  1.5000      7\n",
        "id Start Time (s) End Time (s)\n1 0.5 0.5125\n2 1.25 1.5\n",
        "|    | start | end |\n|---:|---:|---:|\n| 0 | 0.5 | 0.5125 |\n| 1 | 1.25 | 1.5 |\n",
        "start\tend\t\n1\t0.5\t0.5125\t\n2\t1.25\t1.5\t\n",
        # Numbers that are labels
        "0.5\t0.5125\t1\n1.25\t1.5\t2\n",
        "0.500000\t0.512500\t0.93\n1.250000\t1.500000\t2 s\n",
        "start,end\n0.5,0.5125,7\n1.25,1.5,8\n",
        # Other programs
        "TIME,VALUE,DURATION,LABEL\n0.5,2,0.0125,a\n1.25,4,0.25,b\n",
        AUDITION + "a\t4000\t100\t8000 Hz\tCue\t\nb\t20000\t4000\t16000 Hz\tCue\t\n",
        AUDITION + "Total\t0:00.500\t0:00.0125\tdecimal\tCue\t\nSum\t0:01.250\t0:00.250\tdecimal\tCue\t\n",
        AUDITION + "a\t4000\t100\t8000 Hz\nb\t10000\t2000\t8000 Hz\nTotal\t14000\t2100\t\n",
        "name,start,length\na,0.5,0.0125\nTotal,1.25,0.25\nTotal,,0.2625\n",
        "name,start,end\na,0.5,0.5125\nSubtotal,0.5,0.5125\nb,1.25,1.5\nSubtotal,1.25,1.5\nTotal,1.75,2.0125",
        "1\n00:00:00,500 --> 00:00:00,5125\n1.5 1.6\n\n2\n00:00:01,250 --> 00:00:01,500\nb\n",
        "WEBVTT\n\nNOTE 1 2\n\nid\n00:00.500 --> 00:00.5125 line:0\na\n\n00:01.250 --> 00:01.500",
        "lavfi.silence_start=0.5\nlavfi.silence_end=0.5125\nlavfi.silence_start=1.25\nlavfi.silence_end=1.5",
        textgrid(notes=',a ""2"" b,,x,'),
        textgrid(short=True, words="a,,b,,", gaps=",x,,x,"),
        textgrid(silences="sounding,silent,sounding,silent,sounding").encode("utf-16"),
        # JSON
        '[{"start": 0.5, "end": 0.5125}, {"time": "0:01.25", "duration_ms": 250, "score": 3}]',
        '[[0.5, 0.5125], [1.25, 1.5, "b"]]',
        '{"gaps": [{"start_sample": 4000.0, "end_sample": 4100}, {"onset": 1.25, "offset": 1.5}]}',
        '[{"start_frame": 4000.0, "stop_frame": 4100.0}, {"start_frame": 1e4, "stop_frame": 12000}]',
        report(
            {"start_frame": 4000.0, "stop_frame": 4100},
            {"start_frame": 10000, "stop_frame": 12000},
            suspects=[{"start_frame": 1, "stop_frame": 9}],
        ),
    ],
)
def test_ways_to_list_the_same_two_gaps(parse, text):
    assert parse(text) == TWO


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.0\t0.5\tbackwards", "line 1: the end, 0.5, lies before the start, 1.0"),
        ("0.1\t0.2\n\n0.3\tx", "line 3: expected a start and an end"),
        ("0.1\t0.2o\n0.3\t0.4", "line 1: expected"),
        ("#N/A\t0.2\n0.3\t0.4", "line 1: expected"),
        ("start,end\n#DIV/0!,0.2", "line 2: '#DIV/0!' is not a time"),
        ("nan\tinf", "line 1"),
        ("-0.1\t0.2", "line 1: '-0.1' lies outside"),
        ("0.1\t1e300", "line 1: '1e300' lies outside"),
        ("0,5,0,6,label", "line 1: commas"),
        ("start,end\n0,5,0,6", "line 2: commas"),
        ("start,end\n44100,44200", "line 2: is '44100' in seconds or in frames"),
        ("0.5\t0.6\n1,234\t1,235", "line 2: '1,234' could hold a decimal mark or a thousands separator"),
        ("start_ms;end_ms\n1,234;1,250", "line 2: '1,234' could hold"),
        ("start_frame,stop_frame\n0.5,0.75", "line 2: '0.5' is not a whole number"),
        ("start_min,end_min\n0.5,0.75", "line 1: the header .* is not understood"),
        ("start,end,channel\n0.5,0.75,0", "line 2: channels are numbers from 1"),
        ('start,end,name\n0.1,0.2,"a\n0.3,0.4,b\n', "line 2: a quotation mark"),
        ("0\n1\n0\n", "--packet"),
        ("00101100", "--packet"),
        (b"PK\3\4\x14\0\6\0" + bytes(range(1, 200)), "not text"),
        (report(version=2), "version 2"),
        (report(rate=44100), "44100 Hz"),
        (report({"start_frame": 5, "stop_frame": 4}), "gap 1 needs"),
        (report({"start_frame": 1, "stop_frame": 4, "channels": [-1]}), "gap 1 needs"),
        ('{\n"gaps": [', "line 2: broken JSON"),
        ('{"regions": []}', 'no list of "gaps"'),
        ("1\t1.50\t1.52\n2\t3.00\t3.01\n", "line 1: which numbers"),
        ("1\t1.5\t2\n", "line 1: which numbers"),
        ("1.000000\t1.500000\t1.520000\n", "line 1: which numbers"),
        ("1 1.5\n2 3.25\n", "line 1: which numbers"),
        ("start\t\tend\n1\t\t1.5\t1.52\n", "line 2: which numbers"),
        ("1.5,2,0.02,a\n", "line 1: which numbers"),
        ("1.5\t2\t882\n", "line 1: which numbers"),
        ("1.5,1.52,2\n", "line 1: which numbers"),
        ("1.5,2,a,0.02\n", "line 1: which numbers"),
        ("start\tend\n1\t1.5\t1.52\n", "line 2: which numbers"),
        ("name start end\ntake 2 2.5 2.52\nb 3.5 3.6\n", "line 2: which numbers"),
        ("id start end score\n1 1.5 1.52 7\n3.0 3.01 8\n", "line 3: .* fewer columns"),
        ("name,start,length\na,0.5,0.1\nb,0.9,0.1\nTotal,2,0.2\n", "line 4: is this a gap, or the sum"),
        (AUDITION + "a\t1:01.00\t0:01.00\tBars and Beats\tCue\t\n", "line 2: the time format"),
        ("1\n00:00:01,5 --> 00:00:01,6\n\n2\n00:00:02,5 -> 00:00:02,6\n", "line 5: expected"),
        ("silence_start: 1\nsilence_start: 2\nsilence_end: 2.1", "line 2: .* take turns"),
        (textgrid(words="a,,b,,", phones=",x,,x,"), "which of the tiers 'words', 'phones'"),
        (textgrid(gaps="ok,gap,ok,gap,ok"), "every interval"),
        (textgrid(gaps=",x,,x,")[:-20], "cut off"),
        (textgrid(gaps=",x,,x,").replace("size = 5", "size = 3"), "more than its sizes"),
        ("[[1, 1.5, 1.52]]", "gap 1: expected"),
        ("[[66150.0, 67032.0]]", "gap 1: is '66150.0' in seconds or in frames"),
        ('[{"start": 1.5, "end": null}]', "gap 1: 'null' is not a time"),
        ('[{"start_sample": 1.234, "end_sample": 2.345}]', "gap 1: 1.234 is not a whole"),
        ('[{"start": 1.5, "end": 1.6, "channel": 1}]', "gap 1: does its channel count from 0"),
        (report({"start_frame": 1.5, "stop_frame": 4}), "gap 1 needs"),
        (wav_bytes(np.zeros((9, 1))), "no cue regions"),
    ],
)
def test_doubts_are_errors_that_name_the_place(parse, text, message):
    with pytest.raises(FileError, match=rf"gaps\.txt: .*{message}"):
        parse(text)


def test_our_own_labels_keep_cause_and_channels(parse):
    text = "0.1\t0.2\tzeros ch1,3 repaired\n0.15\t0.3\theld\n0.4\t0.4\tsplice ch2\n0.5\t0.6\tzeroes\n"
    assert parse(text) == [
        Gap(800, 1600, (0, 2), "zeros"),
        Gap(1200, 2400, None, "held"),
        Gap(3200, 3200, (1,), "splice"),
        Gap(4000, 4800),
    ]


def test_decimal_commas_between_spaces(parse):
    assert parse("0,5 0,6\n100,500 100,600\n") == [Gap(4000, 4800), Gap(804000, 804800)]


def test_point_labels_and_empty_lists_warn(parse):
    with warns("line 1 and 1 more: a point label"):
        assert parse("0.1\t0.1\tverse\n0.5\t0.6\n0.7\t0.7\n") == [Gap(4000, 4800)]
    with warns("lists no gaps"):
        assert parse("") == []


def test_gaps_on_whole_seconds_are_no_row_numbers(parse):
    assert parse("1\t1.02\n2\t2.02\n") == [Gap(8000, 8160), Gap(16000, 16160)]


def test_one_row_as_r_writes_it(parse):
    assert parse('"start" "end"\n"1" 1.5 1.52\n') == [Gap(12000, 12160)]


@needs_ffmpeg
@pytest.mark.parametrize(("option", "channels"), [("", None), (":mono=1", (1,))])
def test_the_log_of_silencedetect(parse, tmp_path, option, channels):
    sound = np.full((2 * RATE, 2), 0.5)
    sound[4000:4100, channels or slice(None)] = 0
    sf.write(tmp_path / "in.wav", sound, RATE)
    command = [
        "ffmpeg",
        "-i",
        tmp_path / "in.wav",
        "-af",
        f"silencedetect=d=0.005{option}",
        "-f",
        "null",
        "-",
    ]
    assert parse(subprocess.run(command, capture_output=True).stderr) == [Gap(4000, 4100, channels)]


def test_what_silencedetect_leaves_unsure_warns(parse):
    with warns("line 3: this silence has no end"):
        assert parse("silence_start: -0.01\nsilence_end: 0.5\nsilence_start: 9") == [Gap(0, 4000)]
    with warns("rounded these times"):
        parse("silence_start: 1234.57\nsilence_end: 1234.59")
    assert parse("silence_start: 1234.567875\nsilence_end: 1234.59") == [Gap(9876543, 9876720)]


def test_the_cue_regions_of_a_wav(parse):
    cues = {7: 24000, 3: 60000, 5: 100}  # at 48 kHz
    points = b"".join(struct.pack("<II4sIII", cue, 0, b"data", 0, 0, frame) for cue, frame in cues.items())
    notes = chunk(b"labl", b"\3\0\0\0held\0") + chunk(b"ltxt", struct.pack("<II4s8x", 3, 12000, b"rgn "))
    notes += chunk(b"ltxt", struct.pack("<II4s8x", 7, 600, b"rgn "))
    chunks = chunk(b"cue ", b"\3\0\0\0" + points) + chunk(b"LIST", b"adtl" + notes)
    with warns("cue 1: a point label"):
        assert parse(wav_bytes(np.zeros((9, 1)), after=chunks)) == [TWO[0], Gap(10000, 12000, None, "held")]


@pytest.mark.parametrize(
    "text",
    [
        "oops\t1\n" + "0.1\t0.2\n" * 2000,
        "[" + '{"start": 1, "end": 2},' * 2000,
        "[" + "[1, 2]," * 2000,
        "WEBVTT\nx --> y\n" + "00:01.000 --> 00:01.100\n" * 2000,
        "silence_start: 1\n" * 2000,
        textgrid(gaps=",x,,x,").replace("size = 5", "size = 2000"),
    ],
    ids=lambda text: text[:6],
)
def test_an_overlong_list_is_refused_before_its_faults_are_met(parse, monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_GAPS", 5)
    with pytest.raises(FileError, match="limit of 5 gaps"):
        parse(text)


def test_a_report_in_a_pipe():
    with piped(
        report({"start_frame": 3, "stop_frame": 9, "channels": [1], "cause": "nan", "x": 0}).encode()
    ) as pipe:
        assert read_gaps(pipe, rate=RATE) == [Gap(3, 9, (1,), "nan")]


@pytest.mark.parametrize(
    "content",
    [
        "0\n1\n1\n0\n1\n",
        "01101",
        "Trace 1\n\nlost\r\n0\r\n1\r\n\r\n1 # late\r\n0\r\n1".encode("utf-16"),
        "[0, 1, 1, 0, 1]",
        "".join(f"{flag:.18e}\n" for flag in FLAGS),
        b"!  ! ",
        *(struct.pack(f"{order}5H", *(0x6B21 - flag for flag in FLAGS)) for order in "<>"),
        b"".join(struct.pack("<4H", 0x6B21 - flag, 2, 0x7F, 0x81) for flag in FLAGS),
    ],
)
def test_ways_to_trace_the_same_losses(parse, content):
    assert parse(content, packet_frames=160) == LOST


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n1\n2\n", "line 3"),
        ("lost\nNaN\n1\n", "line 2"),
        ("0,0\n1,0\n", "decimal comma"),
        (b"!k!kxx", "frame 3"),
    ],
)
def test_bad_traces(parse, content, message):
    with pytest.raises(FileError, match=message):
        parse(content, packet_frames=160)


def test_a_trace_that_seems_inverted(parse):
    with warns("1 is lost"):
        parse("1111111110" * 3, packet_frames=160)


def test_limits(parse, monkeypatch):
    monkeypatch.setattr(limits, "MAX_GAPS", 2)
    for text, packet_frames in ("0.1\t0.2\n" * 3, None), ("10101", 1), (report({}, {}, {}), None):
        with pytest.raises(FileError, match="limit of 2 gaps"):
            parse(text, packet_frames=packet_frames)
    monkeypatch.setattr(limits, "MAX_LIST_BYTES", 5)
    with pytest.raises(FileError, match="larger than the limit"):
        parse("0.1\t0.2\n")


@settings(max_examples=200)
@given(
    spans=st.lists(st.tuples(st.integers(0, 20000), st.integers(1, 3000)), min_size=1, max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift_jis"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    marks=st.sampled_from(["\t.", "\t,", ";,", ";.", ",.", " .", " ,", "|."]),
    header=st.sampled_from([None, ("Start", "End", "Label"), ("start_frame", "stop_frame", "name")]),
    title=st.sampled_from(["", "Dropouts of take 7"]),
    label=st.sampled_from(["", "coupé", "表", "12 clicks"]),
)
def test_any_spelling_marks_the_same_frames(parse, spans, encoding, line_end, marks, header, title, label):
    def cell(frame):
        return str(frame) if header and "frame" in header[0] else f"{frame / RATE:.6f}".replace(".", marks[1])

    rows = [header or (), *((cell(start), cell(start + length), label) for start, length in spans)]
    try:
        gaps = parse(line_end.join([title, *map(marks[0].join, rows)]).encode(encoding, "replace"))
    except FileError as error:
        # Between spaces, "0 0.5 12 clicks" could as well be row 0, from 0.5 s to 12 s.
        assert (marks[0], label) == (" ", "12 clicks") and "which numbers" in str(error)
        return
    lost = np.zeros(23001, bool)
    for start, length in spans:
        lost[start : start + length] = True
    assert gaps == [Gap(*edges) for edges in np.flatnonzero(np.diff(lost, prepend=False)).reshape(-1, 2)]


@given(st.lists(st.booleans(), min_size=1), st.sampled_from(["", "\n", "\r\n", " ", ", "]))
def test_any_trace_comes_back(parse, flags, separator):
    with noting_warnings():
        gaps = parse(separator.join(str(int(flag)) for flag in flags), packet_frames=1)
    assert [at for gap in gaps for at in range(gap.start_frame, gap.stop_frame)] == list(
        np.flatnonzero(flags)
    )


PIECES = [
    *"\t\n\r;, \"'#\\{}:-.01e!k²٣",
    "1.5",
    "1,234",
    "1.234",
    "start",
    "end",
    "length_ms",
    "ch",
    "frames",
    "zeros ch",
    *[
        "[",
        "]",
        "Total",
        "time",
        "0:01.5 --> ",
        "silence_start: ",
        "silence_end: ",
        'File type = "ooTextFile"',
    ],
]


@settings(max_examples=400)
@given(
    st.binary() | st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.sampled_from([None, 160])
)
def test_anything_gives_sound_gaps_or_a_clear_error(parse, content, packet_frames):
    with noting_warnings(), suppress(FileError):
        assert all(
            0 <= gap.start_frame <= gap.stop_frame for gap in parse(content, packet_frames=packet_frames)
        )
