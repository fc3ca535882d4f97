"""Whatever stands in a mapping, it either loads or gets a message. It never gets a traceback."""

import re
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.mapping.problems import MappingError
from tests.support.plant import plan_of

MAPPINGS = [
    path.read_text(encoding="utf-8") for path in sorted((Path(__file__).parents[2] / "mappings").glob("*.yaml"))
]
ODD = [
    "",
    "[]",
    "{}",
    "[a, [b]]",
    "{a: b}",
    "-1",
    "0",
    "1e400",
    "99999999999999999999",
    "x",
    "true",
    "last",
    "é",
    "1s",
    "''",
]


@settings(max_examples=300)
@given(st.sampled_from(MAPPINGS), st.data())
def test_any_word_replaced(text, data):
    words = list(re.finditer(r"[\w./%-]+", text := re.sub(r"#.*", "", text)))
    word = data.draw(st.sampled_from(words))
    replacement = data.draw(st.sampled_from(ODD) | st.sampled_from([other[0] for other in words]))
    try:
        outcome = plan_of(text[: word.start()] + replacement + text[word.end() :]).devices
    except MappingError as error:
        outcome = all(re.fullmatch(r"test\.yaml:\d+: .+", line) for line in str(error).splitlines())
    assert outcome
