import time

from orbitmix.client.mail import Home
from orbitmix.protocol import Mail


def post(home, content, name=None):
    """Puts a message from the user into their own inbox, and gives its sealed bytes."""
    with Home(home) as user:
        sent = user.state(user.correspondence.queue(home.name, content, name, False, time.time()))
        body = user.store.read(sent.body, 0, sent.size)
        user.store.deliver([Mail(sent.id, sent.size, 0, body)], time.time())
        user.store.record([sent.id], [])
    return body
