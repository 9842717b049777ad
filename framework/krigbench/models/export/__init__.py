"""A model's prediction as a source file that needs nothing else."""

import math
import re
from typing import NamedTuple

import jinja2

from krigbench.data.errors import Infeasible, unknown
from krigbench.data.space import Input
from krigbench.gp.formula import NoFormula, Routine
from krigbench.models.export.checking import Agreement, agreement
from krigbench.models.export.description import predictions
from krigbench.models.export.languages import LANGUAGES, Language
from krigbench.models.export.program import Program
from krigbench.models.model import Model

_CHECKED_POINTS = 64
_REMEDY = "Use task=predict with it, or fit one that docs/export.md lists, such as predictor=ok."


class Export(NamedTuple):
    file: str
    source: str
    agreement: Agreement


def export(model: Model, language: str) -> Export:
    if language not in LANGUAGES:
        raise unknown("export.format", language, LANGUAGES)
    routine, found = checked_formula(model, _CHECKED_POINTS)
    chosen = LANGUAGES[language]
    program = Program(routine, chosen)
    about = [
        f"The prediction of a model that krigbench fitted to {len(model.y)} runs.",
        "",
        "It gives no intervals, and no warning outside the runs' ranges, which are noted below.",
        f"At {found.points} points it differed from krigbench's own prediction by at most "
        f"{found.difference:.0e} of the",
        "response's standard deviation.",
    ]
    called = set(re.findall(r"\w+", "\n".join(program.functions)))
    source = render(
        f"{chosen.file}.jinja",
        program,
        about=about,
        inputs=model.runs.space.inputs,
        responses=model.responses,
        several=bool(model.runs.targets),
        imported=sorted(called & set(vars(math)) - {"log", "e"} | {"inf"}),
    )
    return Export(chosen.file, source, found)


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
