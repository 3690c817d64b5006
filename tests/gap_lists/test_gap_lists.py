import json
import struct
from contextlib import suppress

import numpy as np
import pytest
from formats.helpers import no_other_warnings, noting_warnings, piped, saved, warns
from hypothesis import given, settings
from hypothesis import strategies as st

from burstmend._gap_lists import read_gaps
from burstmend._gap_lists import reader as gap_lists
from burstmend.operators._errors import FileError
from burstmend.operators._events import Gap

pytestmark = no_other_warnings
RATE = 8000
TWO = [Gap(4000, 4100), Gap(10000, 12000)]
LOST = [Gap(160, 480, None, "packet"), Gap(640, 800, None, "packet")]
FLAGS = [0, 1, 1, 0, 1]


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "gaps.txt"

    def parse(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_gaps(saved(path, data), rate=RATE, **options)

    return parse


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
        ('{"gaps": []}', "burstmend-report"),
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
    monkeypatch.setattr(gap_lists, "MAX_GAPS", 2)
    for text, packet_frames in ("0.1\t0.2\n" * 3, None), ("10101", 1), (report({}, {}, {}), None):
        with pytest.raises(FileError, match="limit of 2 gaps"):
            parse(text, packet_frames=packet_frames)
    monkeypatch.setattr(gap_lists, "MAX_LIST_BYTES", 5)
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
    gaps = parse(line_end.join([title, *map(marks[0].join, rows)]).encode(encoding, "replace"))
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
