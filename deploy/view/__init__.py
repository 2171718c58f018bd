"""The live page: a small server on loopback, and the files that run in the browser."""

from ._server import find_page, page_address, serve_page
