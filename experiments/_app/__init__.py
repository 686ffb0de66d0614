"""``rankrl app``: a local page over ``rank``, with no statistics or reading rules of its own.

The browser holds the file and sends it with each request, so the server keeps nothing.
"""
