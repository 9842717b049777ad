"""A model's prediction as a source file that needs nothing else."""

import keyword
import math
import re
import sys
from typing import NamedTuple

import jinja2
import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError, unknown
from krigbench.data.space import Input
from krigbench.gp.formula import NoFormula, Routine
from krigbench.models.export.checking import Agreement, agreement, gradient_agreement
from krigbench.models.export.derivative import directional
from krigbench.models.export.description import predictions
from krigbench.models.export.languages import LANGUAGES, Language
from krigbench.models.export.program import Program
from krigbench.models.model import Model

_CHECKED_POINTS, _CHECKED_GRADIENTS = 64, 16
_REMEDY = "Use task=predict with it, or fit one that docs/export.md lists, such as predictor=ok."


class Export(NamedTuple):
    file: str
    source: str
    agreement: Agreement
    gradient_agreement: Agreement | None = None


def export(
    model: Model,
    language: str,
    *,
    gradient: bool = False,
    outside: bool = False,
    prefix: str | None = None,
) -> Export:
    if language not in LANGUAGES:
        raise unknown("export.format", language, LANGUAGES)
    chosen, name = LANGUAGES[language], _name(prefix, language)
    routine, found = checked_formula(model, _CHECKED_POINTS)
    # C has no modules, so there the prefix also keeps two files apart that are included in one.
    program = Program(routine, chosen, f"{name}_" * (language == "c" and name != "model"))
    slope, slope_found = _checked_slope(model, routine) if gradient else (None, None)
    if slope:
        program.add(slope)
    ranges = program.table(covered(model), "ranges") if outside else None
    about = [
        f"The prediction of a model that krigbench fitted to {len(model.y)} runs.",
        *[f"It was exported with the prefix {name}."] * (name != "model"),
        "",
        f"It gives no intervals{'. It knows' if outside else ', and no warning outside'} the runs' "
        "ranges, which are noted below.",
        f"At {found.points} points it differed from krigbench's own prediction by at most "
        f"{found.difference:.0e} of the",
        "response's standard deviation.",
    ]
    called = set(re.findall(r"\w+", "\n".join(program.functions)))
    source = render(
        f"{chosen.file}.jinja",
        program,
        about=about,
        name=name,
        gradient=gradient,
        ranges=ranges,
        inputs=model.runs.space.inputs,
        responses=model.responses,
        several=bool(model.runs.targets),
        imported=sorted(called & set(vars(math)) - {"log", "e"} | {"inf"}),
    )
    return Export(chosen.file.replace("model", name), source, found, slope_found)


def covered(model: Model) -> Array:
    """The runs' ranges, shape (d, 2), with room for rounding. A point beyond them is outside."""
    return model.bounds + 1e-9 * np.ptp(model.bounds, axis=1, keepdims=True) * [-1, 1]


def _name(prefix: str | None, language: str) -> str:
    name = "model" if prefix is None else str(prefix).rstrip("_")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise InputError(
            f"export.prefix={prefix!r} cannot begin a name. Give a letter and then letters, digits "
            "or _, at most 40 in all, as in export.prefix=wing."
        )
    if language == "python" and (keyword.iskeyword(name) or name in sys.stdlib_module_names):
        raise InputError(f"Python has its own use for {name}. Choose another export.prefix.")
    return name


def _checked_slope(model: Model, routine: Routine) -> tuple[Routine, Agreement]:
    remedy = "Leave out export.gradient, and take differences of the prediction."
    try:
        slope = directional(routine)
    except NoFormula as error:
        raise Infeasible(
            f"No gradient can be exported: {error} has no formula. {remedy}"
        ) from error
    found = gradient_agreement(model, slope, _CHECKED_GRADIENTS)
    if not found.holds:
        raise Infeasible(
            "No gradient can be exported: that of the formula differs from the model's own by "
            f"{found.difference:.1g} of its size. {remedy}"
        )
    return slope, found


def checked_formula(model: Model, points: int) -> tuple[Routine, Agreement]:
    try:
        routine = predictions(model)
    except NoFormula as error:
        raise Infeasible(
            f"This model cannot be exported: {error} has no formula. {_REMEDY}"
        ) from error
    found = agreement(model, routine, points)
    if not found.holds:
        raise Infeasible(
            "This model cannot be exported: the formula of the predictor "
            f"{(model.predictor or {}).get('name', type(model.surrogate).__name__)} differs from "
            f"its predictions by {found.difference:.1g} of the response's spread. A plugin in it "
            f"may change a prediction without changing its `formula`. {_REMEDY}"
        )
    return routine, found


def render(template: str, program: Program, **fields: object) -> str:
    language: Language = program.language
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."), trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters |= {"text": language.text, "extent": _extent}
    fields.setdefault("constants", (language.constant(*each) for each in program.tables.items()))
    return environment.get_template(template).render(program=program, **fields)


def _extent(each: Input) -> str:
    return f"one of {len(each.levels)} labels" if each.levels else f"{each.low:g} to {each.high:g}"
