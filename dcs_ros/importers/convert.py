"""From one or more files to the text of a scenario that has been checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.importers.draft import Draft, Keys, Options
from dcs_ros.importers.fill import fill_in
from dcs_ros.importers.recognise import read_drafts
from dcs_ros.importers.stiffness import firmer_weight
from dcs_ros.importers.team import assemble
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.loader import build_scenario
from dcs_ros.scenario.writer import to_commented_yaml


@dataclass(frozen=True)
class Conversion:
    """A scenario, its file's text, and the lines that tell what was read, assumed and left out."""

    scenario: Scenario
    text: str
    notes: Sequence[str]

    @classmethod
    def of(
        cls,
        document: Document,
        name: str,
        overrides: Sequence[str],
        notes: list[str],
        heading: Sequence[str] = (),
    ) -> "Conversion":
        scenario = build_scenario(document, name, overrides)
        notes = notes + [f"Then changed by --set {setting}" for setting in overrides]
        named = scenario._spec.model_copy(update={"name": scenario.name})
        data = named.model_dump(exclude_unset=True, exclude_none=True)
        data = {key: value for key, value in data.items() if value != []}
        return cls(scenario, to_commented_yaml(data, [*heading, *notes]), notes)


def convert(paths: Sequence[Path], options: Options, overrides: Sequence[str] = ()) -> Conversion:
    """Combine the files into one scenario.

    Unless it is valid, raise InputError with the place in the user's own file.
    """
    drafts = read_drafts(paths, options)
    source, drones, assumed = assemble(drafts, options)
    keys: Keys = _merged(drafts) | {"drones": drones}
    if source.heading is None:
        keys, usual = fill_in(keys)
        assumed += usual

    def converted(keys: Keys, assumed: list[str]) -> Conversion:
        document = Document(source.origin, dict(keys), source.lines)
        return Conversion.of(
            document, paths[0].stem, overrides, _notes(drafts, assumed), source.heading or ()
        )

    try:
        conversion = converted(keys, assumed)
        if source.heading is None and (weight := firmer_weight(conversion.scenario)):
            note = (
                f"The goals are close together, so cost.position is raised to {weight:g} to hold them firmly."
            )
            return converted(keys | {"cost": keys["cost"] | {"position": weight}}, [*assumed, note])
        return conversion
    except InputError as error:
        if source.heading is not None:
            raise
        advice = "Nothing was written. Mend the file, or change a key of the scenario with --set KEY=VALUE."
        readings = [f"{draft.origin} was read as {draft.kind}. {draft.hint}".strip() for draft in drafts]
        raise InputError("\n".join([str(error), *readings, advice])) from None


def _notes(drafts: Sequence[Draft], assumed: list[str]) -> list[str]:
    notes = [f"Read {Path(draft.origin).name}, {draft.kind}." for draft in drafts]
    for title, lines in (
        ("Assumed:", [line for draft in drafts for line in draft.assumed] + assumed),
        ("Left out:", [line for draft in drafts for line in draft.left_out]),
    ):
        notes += [title, *(f"- {line}" for line in lines)] if lines else []
    return notes


def _merged(drafts: Sequence[Draft]) -> Keys:
    """Merge the files' keys: all their obstacles, the room that they share, and else the first file's."""
    keys: Keys = {}
    for draft in reversed(drafts):
        for name, value in draft.keys.items():
            keys[name] = keys.get(name, {}) | value if name in ("limits", "safety") else value
    keys["obstacles"] = [obstacle for draft in drafts for obstacle in draft.keys.get("obstacles", [])]
    if len(drafts) == 1:
        return keys
    for draft in drafts:
        model = draft.keys.get("model", {})
        if model.get("dimension", None if model.get("type") == "linear" else 3) != 3:
            raise InputError(f"{draft.origin}: not in 3-D, so it cannot be combined. Import it alone.")
    if rooms := [room for draft in drafts if (room := draft.keys.get("limits", {}).get("workspace"))]:
        keys["limits"]["workspace"] = {
            end: [inner(axis) for axis in zip(*(room[end] for room in rooms), strict=False)]
            for end, inner in (("min", max), ("max", min))
        }
    return keys
