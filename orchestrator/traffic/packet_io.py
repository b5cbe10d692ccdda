"""Raw packets in batches: `sendmmsg` out, and a ring shared with the kernel in."""

import ctypes
import mmap
import socket
import struct

import numpy as np
from numpy.typing import NDArray

from orchestrator.traffic.frames import HEAD

_ETH_P_IP, _ETH_P_ALL = 0x0800, 0x0003
_LARGEST_FRAME_BYTES = 1514
_SO_SNDBUFFORCE = 32
_SOL_PACKET, _PACKET_RX_RING, _PACKET_STATISTICS, _PACKET_VERSION, _TPACKET_V2 = 263, 5, 6, 10, 1

_BATCH = 1024
_SOCKADDR_LL = np.dtype([("family", "u2"), ("protocol", ">u2"), ("ifindex", "i4"), ("rest", "V12")])
_IOVEC = np.dtype([("base", np.uintp), ("length", np.uintp)])
_MSGHDR = np.dtype(
    [
        ("name", np.uintp),
        ("name_length", "u4"),
        ("iov", np.uintp),
        ("iov_length", np.uintp),
        ("control", np.uintp),
        ("control_length", np.uintp),
        ("flags", "i4"),
    ],
    align=True,
)
_MMSGHDR = np.dtype([("header", _MSGHDR), ("sent", "u4")], align=True)

# A slot of the ring is a tpacket2_hdr, a sockaddr_ll, and from byte 66 the start of the frame.
_SLOT_BYTES = 256
_SLOT = np.dtype(
    {
        "names": ["status", "seconds", "nanoseconds", "ifindex", "direction", "head"],
        "formats": ["u4", "u4", "u4", "i4", "u1", HEAD],
        "offsets": [0, 16, 20, 36, 42, 66],
        "itemsize": _SLOT_BYTES,
    }
)
_BLOCK_BYTES = 4 * mmap.PAGESIZE
_RING_BYTES = 16 << 20


def _addresses(array: NDArray[np.void]) -> NDArray[np.int64]:
    return np.arange(len(array)) * array.strides[0] + array.ctypes.data


class PacketSender:
    """Sends frames that differ in their heads and share their padding."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, 64 << 20)
        self._sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
        self._sendmmsg.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]

        self._heads = np.zeros(_BATCH, HEAD)
        self._padding = np.zeros(_LARGEST_FRAME_BYTES, np.uint8)
        self._ports = np.zeros(_BATCH, _SOCKADDR_LL)
        self._ports["family"], self._ports["protocol"] = socket.AF_PACKET, _ETH_P_IP
        self._parts = np.zeros((_BATCH, 2), _IOVEC)
        self._parts["base"][:, 0] = _addresses(self._heads)
        self._parts["base"][:, 1] = self._padding.ctypes.data
        self._parts["length"][:, 0] = HEAD.itemsize
        self._messages = np.zeros(_BATCH, _MMSGHDR)
        header = self._messages["header"]
        header["name"], header["name_length"] = _addresses(self._ports), _SOCKADDR_LL.itemsize
        header["iov"], header["iov_length"] = _addresses(self._parts), 2

    def send(self, heads: NDArray[np.void], ifindexes: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Returns which frames the kernel took."""
        taken = np.ones(len(heads), bool)
        position = 0
        while position < len(heads):
            count = min(_BATCH, len(heads) - position)
            self._heads[:count] = heads[position : position + count]
            self._ports["ifindex"][:count] = ifindexes[position : position + count]
            self._parts["length"][:count, 1] = self._heads["ip_bytes"][:count] + 14 - HEAD.itemsize
            sent = self._sendmmsg(
                self._socket.fileno(), self._messages.ctypes.data, count, socket.MSG_DONTWAIT
            )
            if sent <= 0:
                taken[position], sent = False, 1
            position += sent
        return taken


class PacketReceiver:
    """Takes the start of each IPv4 frame from all ports, time-stamped by the kernel on arrival."""

    def __init__(self, *, both_ways: bool = False) -> None:
        """`both_ways` also takes the frames that this node's own programs send."""
        protocol = socket.htons(_ETH_P_ALL if both_ways else _ETH_P_IP)
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, protocol)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        blocks = _RING_BYTES // _BLOCK_BYTES
        slots = blocks * _BLOCK_BYTES // _SLOT_BYTES
        layout = struct.pack("4I", _BLOCK_BYTES, blocks, _SLOT_BYTES, slots)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, layout)
        self._ring = np.frombuffer(mmap.mmap(self._socket.fileno(), blocks * _BLOCK_BYTES), _SLOT)
        self._next = 0

    def take(self) -> NDArray[np.void]:
        taken = []
        while True:
            window = self._ring[self._next : self._next + _BATCH]
            filled = (window["status"] & 1).astype(bool)
            count = len(window) if filled.all() else int(filled.argmin())
            taken.append(window[:count].copy())
            window["status"][:count] = 0
            self._next = (self._next + count) % len(self._ring)
            if count < len(window):
                return np.concatenate(taken)

    def overflowed(self) -> int:
        """Frames that found the ring full since the last call."""
        return int(
            struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]
        )
