"""The order of passage: how a group finds it with a multi-agent path finder, and how each drone follows
it."""
