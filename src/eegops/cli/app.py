"""The `eegops` command: its subcommands, help, `--json`, error messages and exit codes."""

import functools
import io
import logging
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from inspect import Parameter, Signature, getdoc, signature
from typing import Annotated, Any, NoReturn

import typer
from rich.markup import escape
from typer.core import TyperCommand, TyperGroup

import eegops
from eegops.cli import data, evaluation, inference, registry, research, serving, start, training
from eegops.cli.output import Reply, print_reply
from eegops.console import discard_output, print_message, rendering
from eegops.environment import collect_seldom, use_one_blas_thread
from eegops.errors import EegopsError

_DATA_SECTION = "Recordings and data sets"
_SECTIONS: dict[str, list[Any]] = {
    "Getting started": [start.status, start.demo, start.init, start.doctor, start.cache],
    _DATA_SECTION: [data.inspect],
    "Training": [
        training.models,
        training.train,
        training.calibrate,
        registry.import_,
        evaluation.evaluate,
        training.ensemble,
        evaluation.compare,
        training.ui,
    ],
    "The gate and the registry": [
        registry.promote,
        registry.rollback,
        registry.registry,
        registry.card,
    ],
    "Using a model": [
        inference.predict,
        inference.detect,
        inference.export,
        evaluation.score,
        serving.serve,
        serving.review,
        serving.replay,
        serving.package,
    ],
    "Leaks and papers": [research.reproduce, research.audit],
}
_DATA_COMMANDS: dict[str, Callable[..., Reply]] = {
    "list": data.list_datasets,
    "fetch": data.fetch,
    "labels": data.labels,
    "validate": data.validate,
    "windows": data.windows,
}

_JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


class _RichHelp:
    """Typer's Rich help pages, without the boxes that would break a usage error into lines."""

    def format_help(self: Any, ctx: Any, formatter: Any) -> None:
        from typer.rich_utils import rich_format_help

        for parameter in self.get_params(ctx):
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""  # Typer would show "<bool>", as if it took a value.
        rich_format_help(obj=self, ctx=ctx, markup_mode="rich")


class _Command(_RichHelp, TyperCommand):
    pass


class _Group(_RichHelp, TyperGroup):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        """Run a command, and end with one message if its result or help cannot be printed."""
        if sys.stdout is None:
            print_message("Error: Standard output is closed. Send it to the null device instead.")
            sys.exit(2)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            try:
                return super().main(*args, **kwargs)
            finally:
                sys.stdout.flush()
        except OSError as error:
            sys.exit(_abandon_output(error))


def main() -> None:
    use_one_blas_thread()
    collect_seldom()
    if logging.lastResort:
        logging.lastResort.addFilter(_not_from_ctrl_c)
    app(prog_name="eegops")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"eegops {eegops.__version__}")
        raise typer.Exit


def _eegops(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """MLOps for EEG seizure detection. Research software, not a medical device.

    With --json, a command prints one JSON value. The exit code is 0 when it is done, 1 when a check
    said no, and 2 for bad input.

    Examples:
        # Find seizures in scalp EEG, with no training
        eegops detect night.edf --plot
        # See where this workspace stands, and what to do next
        eegops status
        # Read about one command
        eegops train --help
    """


def _data() -> None:
    """List, fetch and check data sets, and show their labels.

    Examples:
        # The data sets that have a name
        eegops data list
        # The seizures in a folder of your own
        eegops data labels ../recordings
    """


def _build_app() -> typer.Typer:
    root, data_group = _group(_eegops), _group(_data)
    for section, functions in _SECTIONS.items():
        for function in functions:
            name = function.__name__.removesuffix("_")  # `import` is a keyword
            register = root.command(name, cls=_Command, rich_help_panel=section, **_help(function))
            register(_as_command(function))
    for name, function in _DATA_COMMANDS.items():
        data_group.command(name, cls=_Command, **_help(function))(_as_command(function))
    root.add_typer(data_group, name="data", rich_help_panel=_DATA_SECTION)
    return root


def _group(callback: Callable[..., None]) -> typer.Typer:
    return typer.Typer(
        name="eegops",
        cls=_Group,
        callback=callback,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        **_help(callback),
    )


def _help(function: Callable[..., Any]) -> dict[str, Any]:
    """Split a docstring into Typer's `help` and, from `Examples:` on, its `epilog`."""
    text, heading, examples = escape(getdoc(function) or "").partition("Examples:")
    paragraphs = (" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n"))
    return {"help": "\n\n".join(paragraphs), "epilog": heading + examples}


def _as_command(function: Callable[..., Reply]) -> Callable[..., None]:
    """Wrap a function so that it takes `--json`, prints its `Reply`, and fails with one message."""

    @functools.wraps(function)
    def run(*, as_json: bool = False, **arguments: Any) -> None:
        try:
            # Libraries print, and standard output is for the result alone.
            with redirect_stdout(sys.stderr), rendering():
                reply = function(**arguments)
        except EegopsError as error:
            _fail(str(error), error.exit_code)
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            _fail(f"{where}{error.strerror or error}. Check the path, permissions and free space.")
        except MemoryError:
            _fail("There is too little memory. Free some, or give less data at once.")
        except UnicodeEncodeError as error:
            text = error.object[max(error.start - 60, 0) : error.end + 20]
            _fail(f"'{text}' cannot be stored as {error.encoding}. If it names a file, rename it.")
        except KeyboardInterrupt:
            _fail("Interrupted. Run the same command again to go on.", 130)
        try:
            print_reply(reply, as_json)
        except OSError as error:
            raise typer.Exit(_abandon_output(error)) from None
        raise typer.Exit(reply.exit_code)

    as_json = Parameter("as_json", Parameter.KEYWORD_ONLY, default=False, annotation=_JsonFlag)
    parameters = [*signature(function).parameters.values(), as_json]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return run


def _fail(message: str, exit_code: int = 2) -> NoReturn:
    print_message(f"Error: {message}")
    raise typer.Exit(exit_code)


def _abandon_output(error: OSError) -> int:
    """Stop writing to a standard output that has failed, and return the exit code."""
    discard_output(sys.stdout)
    if isinstance(error, BrokenPipeError):
        # The reader, such as `head`, wants no more. A shell gives this code for SIGPIPE.
        return 141
    cause = error.strerror or error
    print_message(f"Error: The output cannot be written: {cause}. Check the free space.")
    return 2


def _not_from_ctrl_c(record: logging.LogRecord) -> bool:
    """Filter out the traceback that SQLAlchemy logs when Ctrl-C falls inside a query."""
    error = record.exc_info[1] if record.exc_info else None
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is None


app = _build_app()
