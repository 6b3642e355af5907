import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femmbe import InputError
from femmbe.base.expression import FUNCTIONS, Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2 + 1", 19),
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("COS(PI) * X", -3),
        ("2·π − x²", 2 * math.pi - 9),
        ("ln(e) +\n  arctan2(0, 1)", 1),
        ("(x > 2) - (x <= 2) + max(x, 5) + 7 % x", 7),
        ("1E-3 * gamma(x) + erf(0)", 0.002),
        ("+".join(["x"] * 2000), 6000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, value):
    assert Expression(text, ["x"])(x=np.float64(3)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("9**9**9**9", "overflows"),
        ("x + 1/0", "not a finite number"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("nan", "unknown name 'nan'"),
        ("inf", "unknown name"),
        ("__import__(x)", "unknown function '__import__'"),
        ("__import__('os').system('true')", "not allowed"),
        ("x.real", "only numbers"),
        ("1j", "only numbers"),
        ("x if x else 1", "only numbers"),
        ("x # comment", "not allowed"),
        ("sine(x)", "did you mean 'sin'"),
        ("0,1*sin(x)", "decimals with a point"),
        ("sin(0,5)", "decimals take a point"),
        ("2x", "operator or a number is missing"),
        ("sin(x", "brackets do not match"),
        ("", "cannot read"),
        ("(" * 101 + "x" + ")" * 101, "limit is 100"),
        ("x+" * 10001 + "x", "limit is 20000"),
        ("-" * 19000 + "x", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        Expression(text, ["x"])


TOKENS = [*FUNCTIONS, *"x+-*/^(),.<>=% 0129e", "**", "pi", "1e308", "lambda", "not", "__"]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_is_refused_or_gives_one_number_a_point(text):
    try:
        with warnings.catch_warnings(action="error"):
            values = Expression(text, ["x"])(x=np.arange(3.0))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.broadcast_to(values, 3).dtype == float
