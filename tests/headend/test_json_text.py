import json

import pytest

from sedaemon.headend import json_text


@pytest.mark.parametrize("count", [0, 1, 200, 201, 400, 999])
def test_the_pieces_make_what_the_standard_encoder_writes(count):
    rows = [{"n": number, "text": 'é"]', "none": None} for number in range(count)]
    for value in (rows, {"result": rows, "empty": {}, 'a"': {1: rows}}):
        assert json_text.dumps(value) == json.dumps(value)
