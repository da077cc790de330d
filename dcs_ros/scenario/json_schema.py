"""The scenario's keys as a JSON Schema, with which an editor completes and checks them."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from dcs_ros.scenario.glossary import GLOSSARY
from dcs_ros.scenario.schema import FORMAT, ScenarioSpec

_BLOCKS = {name: f"{name.title()}Spec" for name in ("limits", "safety", "network", "planner", "sensor")} | {
    "drones": "DroneSpec"
}


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def encode_default(self, dft: Any) -> Any:
        if hasattr(dft, "model_dump"):
            return dft.model_dump(exclude_none=True)
        return super().encode_default(dft)

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """Editors know no discriminator, but do pick among alternatives by a constant key."""
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}


def json_schema() -> str:
    schema = ScenarioSpec.model_json_schema(schema_generator=_ForEditors)
    blocks = schema["$defs"]
    for key, meaning in GLOSSARY.items():
        block, _, name = key.rpartition(".")
        parent = blocks[_BLOCKS[block]] if block else schema
        parent["properties"][name]["description"] = meaning
    schema["properties"]["format"]["const"] = FORMAT
    heading = {"$schema": _ForEditors.schema_dialect, "title": "dcs_ros scenario"}
    return json.dumps({**heading, **schema, **heading}, indent=1) + "\n"
