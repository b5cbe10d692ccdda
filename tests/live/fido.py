"""An SSH agent that signs as a FIDO token does (OpenSSH's PROTOCOL.u2f), for want of hardware."""

import base64
import socketserver
import threading
from contextlib import contextmanager
from hashlib import sha256

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from paramiko import Message

KIND, APPLICATION = b"sk-ssh-ed25519@openssh.com", b"ssh:"
LIST, LISTED, SIGNED = b"\x0b", b"\x0c", b"\x0e"
TOUCHED_ONCE = b"\x01\0\0\0\x01"


def strings(*values):
    return b"".join(len(value).to_bytes(4) + value for value in values)


@contextmanager
def fido_agent(socket, public_file):
    key = Ed25519PrivateKey.generate()
    public = strings(KIND, key.public_key().public_bytes_raw(), APPLICATION)
    public_file.write_bytes(KIND + b" " + base64.b64encode(public) + b"\n")

    def answer(request):
        if request.get_byte() == LIST:
            return LISTED + (1).to_bytes(4) + strings(public, b"token")
        _, data = request.get_binary(), request.get_binary()
        signature = key.sign(sha256(APPLICATION).digest() + TOUCHED_ONCE + sha256(data).digest())
        return SIGNED + strings(strings(KIND, signature) + TOUCHED_ONCE)

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while length := int.from_bytes(self.rfile.read(4)):
                self.wfile.write(strings(answer(Message(self.rfile.read(length)))))

    with socketserver.UnixStreamServer(str(socket), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
