import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from nacl.public import PrivateKey, SealedBox

from orbitmix.addressing import SEALING_BYTES, UserAddress, check_name
from orbitmix.client.commands._saving import save
from orbitmix.client.mail._envelope import Letter, Message, seal, unseal
from orbitmix.errors import InputError, PeerError
from orbitmix.settings import Roster, Secrets

ALICE, BOB, EVE = Secrets(), Secrets(), Secrets()
TO_BOB = UserAddress.of(BOB, 3)
ROSTER = Roster(
    signing_key=b"k", operator_key=b"", members=[], satellites=["a"], link_keys=[b""] * 4
)


def letter(data=b"hello", name=None):
    sender = UserAddress.of(ALICE, 2)
    return Letter(1, bytes(16), sender.provider, sender.mailbox, False, name, data)


@given(st.binary(max_size=2000), st.none() | st.text(max_size=60))
def test_the_recipient_learns_the_letter_and_who_wrote_it(data, name):
    sealed = seal(letter(data, name), ALICE.sealing, TO_BOB)
    assert unseal(sealed, BOB.sealing) == (UserAddress.of(ALICE, 2), letter(data, name))
    assert len(sealed) <= len(data) + SEALING_BYTES
    assert UserAddress.of(ALICE, 2).key not in sealed


@given(st.data())
def test_nobody_else_can_open_or_alter_it(data):
    sealed = bytearray(seal(letter(), ALICE.sealing, TO_BOB))
    with pytest.raises(PeerError):
        unseal(bytes(sealed), EVE.sealing)
    sealed[data.draw(st.integers(0, len(sealed) - 1))] ^= 1 << data.draw(st.integers(0, 6))
    for mangled in sealed, sealed[: data.draw(st.integers(0, len(sealed) - 1))]:
        with pytest.raises(PeerError):
            unseal(bytes(mangled), BOB.sealing)


def test_claiming_anothers_mailbox_does_not_give_their_key():
    sender, _ = unseal(seal(letter(), EVE.sealing, TO_BOB), BOB.sealing)
    assert sender.key == UserAddress.of(EVE, 2).key


def test_a_letter_cannot_be_reflected_as_if_its_recipient_had_written_it():
    inside = SealedBox(PrivateKey(BOB.sealing)).decrypt(seal(letter(), ALICE.sealing, TO_BOB))
    reflected = SealedBox(PrivateKey(ALICE.sealing).public_key).encrypt(TO_BOB.key + inside[32:])
    with pytest.raises(PeerError, match="bad_envelope"):
        unseal(reflected, ALICE.sealing)


def test_an_address_of_another_network_or_of_no_provider_is_refused():
    other_network = TO_BOB.text(replace(ROSTER, signing_key=b"other"))
    for text in other_network, *(TO_BOB._replace(provider=n).text(ROSTER) for n in (0, 4)):
        with pytest.raises(InputError, match="mistyped, or of another network"):
            UserAddress.parse(text, ROSTER)


def test_an_address_survives_being_pasted_and_notices_being_mistyped():
    text = TO_BOB.text(ROSTER)
    assert UserAddress.parse(f" {text[:40].upper()}\n{text[40:]} ", ROSTER) == TO_BOB
    for bad in text[:-3], text[:20] + ("a" if text[20] != "a" else "b") + text[21:], "om1é", "":
        with pytest.raises(InputError):
            UserAddress.parse(bad, ROSTER)


@pytest.mark.parametrize(
    "name",
    ["../../escape", "/etc/passwd", "..", ".bashrc", "a\\b", "-rf", "x\x1b[2J\n", "é" * 255, None],
)
def test_a_file_is_saved_inside_the_folder_and_overwrites_nothing(tmp_path, name):
    def message(number):
        data = b"%d" % number
        return Message(id=f"{number:032}", sender="", reply_to="", data=data, text=None, name=name)

    paths = [save(message(number), tmp_path / "in") for number in (1, 2)]
    assert [path.read_bytes() for path in paths] == [b"1", b"2"]
    for path in paths:
        assert path.parent == tmp_path / "in"
        assert path.name.isprintable() and path.name[0] not in ".-"


@pytest.mark.parametrize("name", ["ไฟล์.pdf", "مُحَمَّد.txt", "か\u3099.txt", "🛰 orbit (2).png"])
def test_a_file_keeps_its_name_in_any_script(tmp_path, name):
    message = Message(id="1", sender="", reply_to="", data=b"", text=None, name=name)
    assert save(message, tmp_path).name == name


def test_users_have_names_in_any_script_and_no_others():
    for name in "प्रिया", "สมศักดิ์", "Zoe\u0308", "中" * 64:
        assert check_name(name) == name
    for name in "", "\u0308a", "a/b", "a\u202e", "a\udcff", "a" * 65, "a" + "\u0308" * 200:
        with pytest.raises(InputError, match="not a usable name"):
            check_name(name)
