import logging
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from sedaemon.crypto import libcrypto
from sedaemon.crypto.backend import select_backend
from sedaemon.crypto.curves import NOT_ON_CURVE, WRONG_ORDER, InvalidPointError
from sedaemon.crypto.point import Point
from sedaemon.crypto.pure_python import PurePythonGroup
from sedaemon.crypto.suites import Suite, highest_common_suite, suite_bitmap
from tests.crypto.vectors import VECTORS, every_suite, spec_exchange


def verdict(group, point):
    try:
        group.validate(point)
    except InvalidPointError as error:
        return str(error)
    return "valid"


@every_suite
def test_curve_parameters_and_sizes(suite):
    curve = suite.curve
    expected = VECTORS["curves"][curve.name]
    assert expected["suite"] == suite
    polynomial = sum(1 << power for power in (curve.degree, *curve.low_terms))
    assert polynomial == int(expected["reduction_polynomial"], 16)
    assert (curve.a, curve.cofactor) == (expected["a"], expected["cofactor"])
    assert curve.order == int(expected["n"], 16)
    assert curve.generator[1:].hex() == expected["gx"]
    assert suite.private_key_size == expected["field_octets"]
    assert suite.point_size == expected["point_octets"]
    assert suite.certificate_size == expected["certificate_octets"]


@pytest.mark.parametrize(
    ("ours", "theirs", "chosen"),
    [([1, 2], 3, 2), ([2, 1], 1, 1), ([1], 0xFFFF, 1), ([1], 2, None), ([1, 2], 0, None)],
)
def test_the_highest_common_suite_is_chosen(ours, theirs, chosen):
    assert highest_common_suite(map(Suite, ours), theirs) == chosen


def test_bitmap_has_one_bit_for_each_suite():
    assert suite_bitmap([Suite.TWO, Suite.TWO]) == 0x0002
    assert suite_bitmap(Suite) == 0x0003


@every_suite
def test_group_laws_at_the_edges(backend, suite):
    generator, order = Point.generator(suite), suite.curve.order
    assert 1 * generator == (order + 1) * generator == generator
    assert generator + generator == 2 * generator
    assert (order - 2) * generator + 3 * generator == generator
    with pytest.raises(InvalidPointError, match="infinity"):
        (order - 1) * generator + generator
    with pytest.raises(InvalidPointError, match="infinity"):
        order * generator


@every_suite
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda point: b"", "0 bytes"),
        (lambda point: point + b"\0", "bytes instead of"),
        (lambda point: b"\x04" + point[1:], "02 or 03"),
        (lambda point: b"\x02\x08" + point[2:], "beyond the field"),
        (lambda point: b"\x03" + bytes(len(point) - 1), "subgroup"),
    ],
)
def test_malformed_points_are_refused(suite, damage, cause):
    with pytest.raises(InvalidPointError, match=cause):
        Point.parse(suite, damage(suite.curve.generator))


@every_suite
def test_back_ends_judge_arbitrary_points_alike(libcrypto_groups, suite):
    draw, python = random.Random(suite), PurePythonGroup(suite.curve)
    xs = [*range(1, 20), *(draw.getrandbits(suite.curve.degree) for _ in range(100))]
    points = [bytes([draw.choice((2, 3))]) + x.to_bytes(suite.point_size - 1) for x in xs]
    verdicts = [verdict(python, point) for point in points]
    assert verdicts == [verdict(libcrypto_groups[suite], point) for point in points]
    assert set(verdicts) == {"valid", NOT_ON_CURVE, WRONG_ORDER}


@every_suite
def test_back_ends_compute_alike(libcrypto_groups, suite):
    draw, python, native = random.Random(1), PurePythonGroup(suite.curve), libcrypto_groups[suite]
    point = suite.curve.generator
    for _ in range(10):
        scalar = draw.randrange(1, suite.curve.order)
        product = native.multiply(scalar, point)
        assert python.multiply(scalar, point) == product
        assert python.add(product, point) == native.add(product, point)
        point = product


@every_suite
def test_the_test_by_trace_agrees_with_multiplying_by_the_order(libcrypto_groups, suite):
    """SEC 1 3.2.2.1 asks that nP be at infinity, that is, that (n - 1)P be -P."""
    draw, group, curve = random.Random(2), libcrypto_groups[suite], suite.curve
    seen = Counter()
    for _ in range(400):
        x = draw.getrandbits(curve.degree).to_bytes(curve.field_size)
        sign = draw.choice((2, 3))
        point, negated = bytes([sign]) + x, bytes([sign ^ 1]) + x
        if (found := verdict(group, point)) != NOT_ON_CURVE:
            assert (found == "valid") == (group.multiply(curve.order - 1, point) == negated)
            seen[found] += 1
    assert min(seen["valid"], seen[WRONG_ORDER]) > 30


@every_suite
def test_a_known_y_changes_no_result(libcrypto_groups, suite):
    python, native = PurePythonGroup(suite.curve), libcrypto_groups[suite]
    short = bytes.fromhex(spec_exchange(suite)["initiator"]["public_key"])
    whole = native.validate(short)
    assert whole == python.validate(short)
    for group in (python, native):
        assert group.multiply(12345, whole) == python.validate(native.multiply(12345, short))
        assert group.add(whole, whole) == python.validate(native.multiply(2, short))


def test_threads_share_libcrypto(libcrypto_groups):
    group, party = libcrypto_groups[Suite.ONE], spec_exchange(1)["initiator"]
    private, generator = int(party["private_key"], 16), Suite.ONE.curve.generator
    with ThreadPoolExecutor(8) as pool:
        results = pool.map(lambda _: group.multiply(private, generator), range(400))
        assert {result.hex() for result in results} == {party["public_key"]}


def test_libcrypto_frees_what_it_allocates_even_on_refusal(libcrypto_groups):
    library, calls = libcrypto.load_library(), Counter()

    class CountingLibrary:
        def __getattr__(self, name):
            def counted(*arguments):
                calls[name] += 1
                return getattr(library, name)(*arguments)

            return counted

    curve = Suite.ONE.curve
    group = libcrypto.LibcryptoGroup(CountingLibrary(), curve)
    negated = group.multiply(curve.order - 1, curve.generator)
    with pytest.raises(InvalidPointError):
        group.add(negated, curve.generator)
    verdicts = {verdict(group, b"\x02" + x.to_bytes(21)) for x in range(1, 20)}
    del group
    assert {NOT_ON_CURVE, WRONG_ORDER} <= verdicts
    assert calls["EC_POINT_new"] == calls["EC_POINT_clear_free"] > 0
    assert calls["BN_bin2bn"] == calls["BN_clear_free"] > 0
    assert calls["EC_GROUP_free"] == 1
    assert library.ERR_peek_error() == 0


def test_the_choice_is_made_and_logged_once(libcrypto_groups, unprobed, caplog):
    caplog.set_level(logging.INFO)
    with ThreadPoolExecutor(4) as pool:
        assert len({id(each) for each in pool.map(lambda _: select_backend(), range(8))}) == 1
    (record,) = caplog.records
    assert record.levelname == "INFO"
    assert "libcrypto" in record.message


def test_without_libcrypto_the_fallback_warns(unprobed, monkeypatch, caplog):
    monkeypatch.setattr(libcrypto, "LIBRARY_NAMES", ("libcrypto-absent.so",))
    assert select_backend().name == "python"
    (record,) = caplog.records
    assert record.levelname == "WARNING"
    assert "variable-time" in record.message
    assert "no libcrypto" in record.message


@pytest.mark.parametrize(
    ("function", "result", "cause"),
    [("EC_GROUP_new_by_curve_name", None, "without sect163k1"), ("EC_POINT_mul", 1, "wrong")],
)
def test_an_unfit_libcrypto_is_passed_over(
    libcrypto_groups, unprobed, monkeypatch, caplog, function, result, cause
):
    library = libcrypto.load_library()
    setattr(library, function, lambda *_: result)
    monkeypatch.setattr(libcrypto, "load_library", lambda: library)
    assert select_backend().name == "python"
    assert cause in caplog.text
