"""surveymill schema: a JSON Schema of the spec, for editors."""

import argparse
import json


def schema(arguments: argparse.Namespace) -> None:
    from surveymill.spec import Spec
    from surveymill.study.spec import StudySpec

    described = (StudySpec if arguments.study else Spec).model_json_schema()
    print(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **described}, indent=1))
