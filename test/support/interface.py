"""Describes parts of the public interface as plain data, so that a release's can be stored and compared."""

import inspect
import re

import typer.main

PLAIN = (bool, int, float, str, tuple, type(None))


def parameters_of(function):
    """Each parameter as Python would write it, with a ``*`` before those that must be given by keyword."""

    def written(parameter):
        name = "*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name
        if parameter.default is parameter.empty:
            return name
        return f"{name}={repr(parameter.default) if isinstance(parameter.default, PLAIN) else '...'}"

    return [written(parameter) for parameter in inspect.signature(function).parameters.values()]


def members_of(kind):
    """The public attributes that a class defines or declares."""
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    return {name for name in {*dir(kind), *declared} if not name.startswith("_")}


def commands_of(app):
    """Each command's arguments in order, and what each of its flags takes, by the command's words."""

    def leaves(command, words):
        if command.params or not hasattr(command, "commands"):
            yield " ".join(words), command
        for word, inner in getattr(command, "commands", {}).items():
            yield from leaves(inner, [*words, word])

    def usage(parameter):
        if getattr(parameter, "is_flag", False):
            return "switch"
        count = "values" if parameter.multiple or parameter.nargs == -1 else "value"
        return f"{count}, required" if parameter.required else f"{count}, by default {parameter.default}"

    return {
        name: {
            "arguments": [usage(each) for each in command.params if each.param_type_name == "argument"],
            "flags": {flag: usage(each) for each in command.params for flag in each.opts if flag[0] == "-"},
        }
        for name, command in leaves(typer.main.get_command(app), ["dcs"])
    }


def fields_of(message_file):
    """The type and name of each field, in order."""
    lines = (line.partition("#")[0].split() for line in message_file.read_text(encoding="utf-8").splitlines())
    return [" ".join(words) for words in lines if words]


def keys_of(schema):
    """The path of every key in a JSON Schema, such as ``drones.vehicle.link``."""

    def paths(node, prefix):
        if "$ref" in node:
            yield from paths(schema["$defs"][node["$ref"].rpartition("/")[2]], prefix)
        for key, inner in node.get("properties", {}).items():
            yield prefix + key
            yield from paths(inner, f"{prefix}{key}.")
        for inner in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
            yield from paths(inner, prefix)
        if isinstance(node.get("items"), dict):
            yield from paths(node["items"], prefix)

    return set(paths(schema, ""))


def arguments_of(launch_file):
    """The arguments that a launch file declares. It is read as text, since ROS's wheels lack ``launch``."""
    declared = r'DeclareLaunchArgument\(\s*"(\w+)"|^    "(\w+)": '
    return {"".join(found) for found in re.findall(declared, launch_file.read_text(), re.MULTILINE)}


def graph_of(probe):
    """A line for each node, publisher, subscription and service that the node ``probe`` has discovered."""
    for name, namespace in probe.get_node_names_and_namespaces():
        yield f"node {namespace}/{name}"
    for topic, _ in probe.get_topic_names_and_types():
        for end in probe.get_publishers_info_by_topic(topic):
            yield f"publishes {topic} {end.topic_type}"
        for end in probe.get_subscriptions_info_by_topic(topic):
            yield f"subscribes {topic} {end.topic_type}"
    for service, kinds in probe.get_service_names_and_types():
        yield from (f"serves {service} {kind}" for kind in kinds)
