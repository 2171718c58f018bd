"""`identity` and `contact`: how strangers come to write to each other."""

import os
import re
import shutil
from pathlib import Path

import click

from orbitmix.addressing import UserAddress, check_name, read_contacts, write_contacts
from orbitmix.cli.options import home_option
from orbitmix.cli.terminal import note, printable, report
from orbitmix.errors import InputError, OrbitmixError, quoted
from orbitmix.plugins import SENDER_KINDS
from orbitmix.protocol import INVITATION_BYTES
from orbitmix.settings import (
    ROSTER_FILE,
    SETTINGS_FILE,
    ConfigFile,
    Secrets,
    client_code,
    read_roster,
    read_settings,
)
from orbitmix.storage import locks
from orbitmix.transport import listening_host

from ..mail import Home, load_home_config, own_address


def _parse_invitation(context: click.Context, option: click.Parameter, text: str | None) -> bytes:
    digits = 2 * INVITATION_BYTES
    if text is not None and not re.fullmatch(f"[0-9a-fA-F]{{{digits}}}", text.strip()):
        raise InputError(
            f"--invitation takes the {digits} characters that `orbitmix invite` printed"
        )
    return bytes.fromhex((text or "").strip())


_invitation_option = click.option(
    "--invitation",
    metavar="CODE",
    callback=_parse_invitation,
    help="From the operator, if the provider asks for one.",
)


@click.group()
def identity() -> None:
    """Create an identity, and show its address.

    \b
    Examples:
      orbitmix identity create --home carol --network net --provider Sydney
      orbitmix identity address --home carol
    """


@identity.command()
@home_option
@click.option(
    "--network",
    required=True,
    type=Path,
    metavar="DIR",
    help=f"A folder with the network's {SETTINGS_FILE} and {ROSTER_FILE}, which are public.",
)
@click.option("--provider", metavar="NAME", help="Where the mailbox is. [default: the first]")
@_invitation_option
@click.option("--trust-code", is_flag=True, help="Agree to run the code that the settings name.")
def create(
    home: Path, network: Path, provider: str | None, invitation: bytes, trust_code: bool
) -> None:
    """Make a new home, register it with a provider and print its address.

    \b
    Example:
      orbitmix identity create --home carol --network net --provider Sydney
    """
    if home.exists() and any(home.iterdir()):
        raise InputError(f"{home} is not empty")
    roster = read_roster(network / ROSTER_FILE)
    chosen = roster.named("provider", provider) if provider else roster.having("provider")[0]
    if (code := client_code(read_settings(network))) and not trust_code:
        raise InputError(
            f"this network's clients run its operator's code, {quoted(code)}, with all of your "
            "rights: read it, and if you trust it, add --trust-code"
        )
    inside = network.resolve() in home.resolve().parents
    ConfigFile(
        role="client",
        name=home.resolve().name,
        network=os.path.relpath(network.resolve(), home.resolve()) if inside else ".",
        listen=listening_host(member.host for member in roster.members),
        provider=chosen.name,
        trust_code=trust_code or None,
    ).write(home, Secrets())
    if not inside:
        for name in SETTINGS_FILE, ROSTER_FILE:
            shutil.copyfile(network / name, home / name)
        for kind in SENDER_KINDS:
            if code and (path := network / kind.file_name).exists():
                shutil.copyfile(path, home / path.name)
    with Home(home) as user:
        report(user.correspondence.address.text(roster))
        try:
            user.register(invitation)
        except OrbitmixError as error:
            again = f"orbitmix identity register --home {home}"
            if user.config.settings.provider.registration == "invited":
                again += " --invitation CODE"
            why = str(error) if str(error).endswith("?") else f"{error}."
            raise OrbitmixError(f"created, but not registered: {why} Then run: {again}") from None


@identity.command()
@home_option
@_invitation_option
def register(home: Path, invitation: bytes) -> None:
    """Open the mailbox at the provider, if `create` could not.

    \b
    Example:
      orbitmix identity register --home carol
    """
    with Home(home) as user:
        user.register(invitation)
        note(f"registered with {user.correspondence.provider.name}")


@identity.command()
@home_option
def address(home: Path) -> None:
    """Print the address that others need to write to this user.

    \b
    Example:
      orbitmix identity address --home carol
    """
    config = load_home_config(home)
    click.echo(own_address(config).text(config.roster))


@click.group()
def contact() -> None:
    """Give names to other people's addresses.

    \b
    Examples:
      orbitmix contact add --home net/users/alice carol "$(orbitmix identity address --home carol)"
      orbitmix contact list --home net/users/alice
    """


@contact.command()
@home_option
@click.argument("name")
@click.argument("text", metavar="ADDRESS")
def add(home: Path, name: str, text: str) -> None:
    """Add ADDRESS as the contact NAME.

    \b
    Example:
      orbitmix contact add --home net/users/alice carol om1...
    """
    roster = load_home_config(home).roster
    with locks.hold_when_free(home / "contacts.lock"):
        contacts = read_contacts(home)
        tidy = UserAddress.parse(text, roster).text(roster)
        if contacts.setdefault(check_name(name), tidy) != tidy:
            raise InputError(f"{name} is already a contact with another address; remove it first")
        write_contacts(home, contacts)


@contact.command()
@home_option
@click.argument("name")
def remove(home: Path, name: str) -> None:
    """Forget the contact NAME.

    \b
    Example:
      orbitmix contact remove --home net/users/alice carol
    """
    load_home_config(home)
    with locks.hold_when_free(home / "contacts.lock"):
        contacts = read_contacts(home)
        if contacts.pop(name, None) is None:
            raise InputError(f"there is no contact named {name!r}")
        write_contacts(home, contacts)


@contact.command("list")
@home_option
def list_contacts(home: Path) -> None:
    """Print each contact's name and address.

    \b
    Example:
      orbitmix contact list --home net/users/alice
    """
    load_home_config(home)
    for name, text in read_contacts(home).items():
        click.echo(printable(f"{name}  {text}"))
