"""`fitq fit`, `fitq batch` and `fitq compare`: fit files, here or on a server, and report."""

from collections import Counter
from typing import Any

import click

from fitq.service.cli.flags import SECTIONS, Sections, in_terms_of_flags
from fitq.service.cli.terminal import Interrupted

_FILES = """
A FILE is CSV or other delimited text, a workbook, or a JSON request; - reads standard input. Each
of several files is fitted alone, and their results share one table and one report.
"""
_STATUS = """

\b
Exit status:
  0  a good or doubtful fit      2  bad input
  1  the fit failed              3  the server is unreachable or refuses
"""


class _Sectioned(click.Command):
    def __init__(self, name: str, sections: Sections, **more: Any) -> None:
        files = click.Argument(
            ["files"],
            nargs=-1,
            required=True,
            metavar="FILE...",
            type=click.Path(exists=True, dir_okay=False, allow_dash=True),
        )
        flags = [flag for section in sections.values() for flag in section]
        super().__init__(name, params=[*flags, files], **more)
        self._sections = sections

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse the flags, and say so where only the last of a repeated one counts."""
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for flag, count in given.items():
            if count > 1 and isinstance(flag, click.Option) and not (flag.multiple or flag.is_flag):
                click.echo(f"Only the last {flag.opts[-1]} counts, of {count} given.", err=True)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, flags in self._sections.items():
            with formatter.section(heading):
                formatter.write_dl([line for flag in flags if (line := flag.get_help_record(ctx))])


def _command(name: str, kind: str, about: str, *examples: str) -> click.Command:
    def callback(files: tuple[str, ...], **flags: Any) -> None:
        # The solver is loaded only now, so that help and errors of usage come at once.
        from fitq.reports.text import printable
        from fitq.service.cli.fitting import fit_files

        try:
            status = fit_files(kind, files, flags)
        except KeyboardInterrupt:
            raise Interrupted("Interrupted.") from None
        except click.ClickException as error:
            raise type(error)(printable(in_terms_of_flags(error.message))) from None
        click.get_current_context().exit(status)

    epilog = "\b\nExamples:" + "".join(f"\n  fitq {name} {each}" for each in examples) + _STATUS
    return _Sectioned(
        name, SECTIONS[kind], callback=callback, help=f"{about}\n{_FILES}", epilog=epilog
    )


fit = _command(
    "fit",
    "fit",
    "Fit a model to FILE and print a report.",
    "decay.csv --model 'a*exp(-k*x) + c' --plot decay.png",
    "run.xlsx --model gaussian -x Time -y Signal --where '2 < x < 4'",
    "runs/*.csv --model exponential -o rates.csv",
)
batch = _command(
    "batch",
    "batch",
    "Fit one model to each curve of FILE and print a table.",
    "plate.csv -m logistic4 -x dose --replicates 2 -o plate.xlsx",
    "long.csv -m exponential --group well -o rates.csv -o rates.pdf",
)
compare = _command(
    "compare",
    "comparison",
    "Rank models on the data of FILE, and test those that are nested.",
    "data.csv -m polynomial --degree 1 --degree 2 --degree 3",
    "curves.csv -m logistic4 --group drug --differ ec50",
)
