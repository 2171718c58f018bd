import time

from orbitmix.client._home import Home


def post(home, content, name=None):
    """Puts a message from the user into their own inbox, and gives its sealed bytes."""
    with Home(home) as user:
        sent = user.state(user.correspondence.queue(home.name, content, name, False, time.time()))
        body = user.store.read(sent.row, 0, sent.size)
        user.store.deliver([(sent.id, body)])
        user.store.record([sent.id], [])
    return body
