import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from privkf_ros.crypto import linear_form
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.linear_form import LinearForm
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.crypto.term import Mask, Term
from privkf_ros.errors import RejectedError
from support.rig import private_key

KEY = private_key()
PUBLIC, PHE = KEY.public, KEY.phe_key


@pytest.mark.parametrize("textbook", [False, True])
@pytest.mark.parametrize("plaintext", [0, 1, -1, 2**800, -(2**800)], ids="{:.0e}".format)
def test_stock_phe_decrypts_our_ciphertexts(textbook, plaintext):
    ciphertext = Encryptor(PUBLIC, textbook=textbook).encrypt(plaintext)
    assert PHE.raw_decrypt(int(ciphertext)) == plaintext % PUBLIC.n


def test_we_decrypt_stock_phe_ciphertexts():
    ciphertext = PHE.public_key.raw_encrypt((-3 << 87) % PUBLIC.n)
    assert KEY.decrypt_block(ciphertext, Layout(1, 1, 6), 1) == [[-3 << 87]]


def test_no_randomiser_is_used_twice():
    encryptor = Encryptor(PUBLIC)
    while not encryptor.prepared:
        encryptor.prepare()
    assert len({encryptor.encrypt(7) for _ in range(100)}) == 100


@pytest.mark.parametrize(("teeth", "tables"), [(6, 22), (11, 12)])
def test_both_combs_give_the_randomiser_of_damgard_jurik_and_nielsen(monkeypatch, teeth, tables):
    drawn = random.Random(0).randbytes(2 * 8 * tables)
    monkeypatch.setattr("secrets.token_bytes", lambda count: drawn[:count])
    key = PublicKey(PUBLIC.n, pow(PUBLIC.short_base, teeth, PUBLIC.n))  # with a comb of its own
    idle = Encryptor(key)
    while teeth == 11 and not idle.prepared:
        idle.prepare()
    digits = np.frombuffer(drawn, np.uint16).reshape(8, tables).tolist()
    # Each of the exponent's 1024 bits is a drawn bit of its own.
    exponent = sum(
        (digits[7 - bit % 8][bit // 8 // teeth] >> (bit // 8 % teeth) & 1) << bit
        for bit in range(1024)
    )
    assert Encryptor(key).encrypt(0) == pow(key.short_base, key.n * exponent, key.n**2)


def test_generated_keys_suit_the_short_exponent():
    assert PUBLIC.bits == 2048
    assert PHE.p % 4 == PHE.q % 4 == 3
    assert math.gcd(PHE.p - 1, PHE.q - 1) == 2
    for prime in (PHE.p, PHE.q):  # -h is a square
        assert pow(-PUBLIC.short_base, (prime - 1) // 2, prime) == 1


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(-(2**80), 2**80), st.integers(-(2**60), 2**60)), max_size=9))
def test_weighted_sum(terms):
    encryptor = Encryptor(PUBLIC)
    total = PUBLIC.weighted_sum(
        (weight, PUBLIC.split(encryptor.encrypt(value))) for weight, value in terms
    )
    assert PHE.raw_decrypt(int(total)) == sum(w * v for w, v in terms) % PUBLIC.n


@pytest.mark.parametrize(
    "plaintext", [2**1100 + 12345, 2**900, PUBLIC.n // 2], ids=["above_p", "no_slot", "half_n"]
)
def test_a_plaintext_outside_the_packed_range_is_rejected_and_not_shown(plaintext):
    with pytest.raises(RejectedError) as caught:
        KEY.decrypt_block(PHE.public_key.raw_encrypt(plaintext), Layout(2, 3, 6), 2)
    assert caught.value.args == ("outside_packed_range",)
    assert caught.value.__context__ is None


@pytest.mark.parametrize("number", [0, PUBLIC.n, PHE.p, PUBLIC.n**2], ids=["0", "n", "p", "n^2"])
def test_a_number_that_is_no_ciphertext_is_refused(number):
    with pytest.raises(RejectedError, match="malformed"):
        PUBLIC.split(PUBLIC.from_bytes(number.to_bytes(512, "big")))


ONE_VALUE = Layout(1, 1, 6)


def form_of(value):
    return LinearForm(ONE_VALUE, [Term(Encryptor(PUBLIC).encrypt(round(value * 2**36)))])


def output_of(form, number):
    (block,) = form.output(number, Mask.drawn(ONE_VALUE)).encrypt(PUBLIC, Encryptor(PUBLIC))
    return block


def test_outputs_are_masked_and_rerandomised():
    form = form_of(2.5)
    outputs = [output_of(form, number) for number in range(1, 41)]
    plaintexts = [PHE.raw_decrypt(int(each)) for each in outputs]
    errors = np.array([each / 2**88 - 2.5 for each in plaintexts])
    assert np.abs(errors).max() < 1e-6
    assert errors.std() > 2e-7
    assert len({each % 2**40 for each in plaintexts}) == 40  # down to the last bits
    assert len({each % PUBLIC.n for each in outputs}) == 40  # modulo n, only the randomiser is left


def test_a_gain_over_the_bit_budget_raises_and_never_wraps():
    form = form_of(3e7)
    form.transform(np.array([[2.0**28]]))
    assert KEY.decrypt_block(output_of(form, 1), ONE_VALUE, 1) == [[pytest.approx(3e7 * 2**116)]]
    form.transform(np.array([[4.0]]))
    with pytest.raises(RejectedError, match="over_bit_budget"):
        output_of(form, 2)


def test_a_filter_that_never_forgets_has_a_cap():
    form, count = form_of(0), linear_form.MAX_TERMS
    form.add(np.full((1, count - 1), 1 / count), [Term()] * (count - 1))
    with pytest.raises(RejectedError, match="too_many_terms"):
        form.add(np.ones((1, 1)), [Term()])
