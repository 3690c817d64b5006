"""`burstmend demo`."""

from pathlib import Path

import click

from . import options as shared


@click.command("demo", short_help="Damage two synthetic signals, repair them, and print the result.")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="burstmend-demo")
def command(folder: Path) -> None:
    """Write clean, damaged and repaired WAV files into FOLDER, replacing those of an earlier demo."""
    shared.import_streamz_without_dask()
    from burstmend._jobs.demo import run_demo

    click.echo(f"{'signal':<12}{'gaps':>6}{'SDR before':>13}{'SDR after':>12}{'in the gaps':>14}")
    for result in run_demo(folder):
        click.echo(
            f"{result.name:<12}{result.gaps:>6}{result.before_db:>10.1f} dB{result.after_db:>9.1f} dB"
            f"{result.in_gaps_db:>11.1f} dB"
        )
    click.echo(f"The files are in {folder}")
