import json

from bridge.mapping.schema import json_schema


def schema() -> None:
    """Print the JSON Schema of a mapping file, for editors."""
    print(json.dumps(json_schema(), indent=2))
