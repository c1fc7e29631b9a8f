"""The option --var, for commands that take several variables."""

from argparse import ArgumentParser, Namespace


def allow_several_variables(parser: ArgumentParser) -> None:
    parser.add_argument_group("variables", conflict_handler="resolve").add_argument(
        "--var", nargs="+", action="append", default=[], metavar="NAME", help="if the file has several; may be repeated"
    )
    # In `--var NAME IN` the option swallows the input, so its absence is for `variable_names` to judge.
    next(action for action in parser._actions if action.dest == "inputs").required = False
    parser.set_defaults(refuse=parser.error)


def variable_names(arguments: Namespace) -> list[str | None]:
    """Also gives back the inputs that followed `--var NAME`."""
    for words in arguments.var:
        if not arguments.inputs:
            arguments.inputs, words[1:] = words[1:], []
    if not arguments.inputs:
        arguments.refuse("the following arguments are required: IN")
    return [name for words in arguments.var for name in words] or [None]
