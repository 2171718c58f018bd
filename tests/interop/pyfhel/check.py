"""Serves the paper's table as in scenario 3 to a Pyfhel client, and checks what it decrypts.

Usage: check.py PYTHON, where PYTHON has Pyfhel. The two talk in lines of JSON.
"""

import json
import subprocess
import sys
from pathlib import Path

from orbitmix.lab.pir._paper import PaperServer
from orbitmix.lab.pir._routes import ROUTES, make_routes
from orbitmix.lab.pir._scenarios import PRIMES, SCENARIOS

WANTED = [0, 77_777, ROUTES // 2, ROUTES - 1]  # The middle route is all zeros.


def main(peer_python):
    scenario, routes = SCENARIOS["3"], make_routes()
    command = [peer_python, Path(__file__).with_name("peer.py")]
    with (
        PaperServer(scenario, routes, cores=2) as server,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer,
    ):

        def ask(request):
            print(json.dumps(request), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline() or sys.exit("the Pyfhel client failed"))

        version = ask({"primes": PRIMES, "plain_modulus": scenario.plain_modulus, "routes": ROUTES})
        failed = 0
        for route in WANTED:
            reply = server.answer([bytes.fromhex(ciphertext) for ciphertext in ask(route)])
            right = ask([ciphertext.hex() for ciphertext in reply]) == routes[route].tolist()
            print(f"Pyfhel {version} looked up route {route}: {'right' if right else 'WRONG'}")
            failed += not right
    print(f"{len(WANTED) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
