"""Sends raw frames in batches with `sendmmsg`, and receives them from a PACKET_RX_RING."""

import ctypes
import mmap
import socket
import struct

import numpy as np
from numpy.typing import NDArray

from orchestrator.traffic.frames import ETH_P_IP, HEADERS
from orchestrator.traffic.packet_stream import ETH_FRAME_LEN, ETH_HLEN

# <linux/if_ether.h> and <sys/socket.h>
_ETH_P_ALL = 0x0003
_SO_SNDBUFFORCE = 32
_SOL_PACKET = 263
_IOVEC = np.dtype([("iov_base", np.uintp), ("iov_len", np.uintp)])
_MSGHDR = np.dtype(
    [
        ("msg_name", np.uintp),
        ("msg_namelen", "u4"),
        ("msg_iov", np.uintp),
        ("msg_iovlen", np.uintp),
        ("msg_control", np.uintp),
        ("msg_controllen", np.uintp),
        ("msg_flags", "i4"),
    ],
    align=True,
)
_MMSGHDR = np.dtype([("msg_hdr", _MSGHDR), ("msg_len", "u4")], align=True)

# <linux/if_packet.h>
_PACKET_RX_RING = 5
_PACKET_STATISTICS = 6
_PACKET_VERSION = 10
_TPACKET_V2 = 1
_TP_STATUS_KERNEL = 0
_TP_STATUS_USER = 1
_TPACKET_REQ = struct.Struct("4I")
"""tp_block_size, tp_block_nr, tp_frame_size, tp_frame_nr."""
_TPACKET_STATS = struct.Struct("II")
"""tp_packets, tp_drops."""
_SOCKADDR_LL = np.dtype(
    [("sll_family", "u2"), ("sll_protocol", ">u2"), ("sll_ifindex", "i4"), ("unused", "V12")]
)

_SLOT_BYTES = 256
_SLOT = np.dtype(
    {
        "names": ["tp_status", "tp_sec", "tp_nsec", "sll_ifindex", "sll_pkttype", "headers"],
        "formats": ["u4", "u4", "u4", "i4", "u1", HEADERS],
        "offsets": [0, 16, 20, 36, 42, 66],
        "itemsize": _SLOT_BYTES,
    }
)
"""One slot of the ring: a tpacket2_hdr, a sockaddr_ll, and from byte 66 the start of the frame."""
_BLOCK_BYTES = 4 * mmap.PAGESIZE
_RING_BYTES = 16 << 20
_SEND_BUFFER_BYTES = 64 << 20
_BATCH_SIZE = 1024


class PacketSender:
    """Sends frames that each have their own headers and share one buffer of padding."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _SEND_BUFFER_BYTES)
        self._sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
        self._sendmmsg.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]

        # The arrays point at each other, so they are allocated once and then filled in place.
        self._headers = np.zeros(_BATCH_SIZE, HEADERS)
        self._padding = np.zeros(ETH_FRAME_LEN, np.uint8)
        self._sockaddrs = np.zeros(_BATCH_SIZE, _SOCKADDR_LL)
        self._sockaddrs["sll_family"] = socket.AF_PACKET
        self._sockaddrs["sll_protocol"] = ETH_P_IP
        # Each frame has two iovecs: its headers, then the padding.
        self._iovecs = np.zeros((_BATCH_SIZE, 2), _IOVEC)
        self._iovecs["iov_base"][:, 0] = _row_pointers(self._headers)
        self._iovecs["iov_base"][:, 1] = self._padding.ctypes.data
        self._iovecs["iov_len"][:, 0] = HEADERS.itemsize
        self._messages = np.zeros(_BATCH_SIZE, _MMSGHDR)
        msghdrs = self._messages["msg_hdr"]
        msghdrs["msg_name"] = _row_pointers(self._sockaddrs)
        msghdrs["msg_namelen"] = _SOCKADDR_LL.itemsize
        msghdrs["msg_iov"] = _row_pointers(self._iovecs)
        msghdrs["msg_iovlen"] = 2

    def send(self, headers: NDArray[np.void], ifindexes: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Send each frame out of its interface, and return which ones the kernel accepted."""
        was_sent = np.ones(len(headers), bool)
        position = 0
        while position < len(headers):
            count = min(_BATCH_SIZE, len(headers) - position)
            self._headers[:count] = headers[position : position + count]
            self._sockaddrs["sll_ifindex"][:count] = ifindexes[position : position + count]
            frame_bytes = self._headers["total_length"][:count] + ETH_HLEN
            self._iovecs["iov_len"][:count, 1] = frame_bytes - HEADERS.itemsize
            sent_count = self._sendmmsg(
                self._socket.fileno(), self._messages.ctypes.data, count, socket.MSG_DONTWAIT
            )
            if sent_count > 0:
                position += sent_count
            else:
                # The kernel refused the first frame. Skip it.
                was_sent[position] = False
                position += 1
        return was_sent


class PacketReceiver:
    """Captures the start of each IPv4 frame on all ports, with the kernel's time of arrival."""

    def __init__(self, *, include_outgoing: bool = False) -> None:
        """With `include_outgoing`, the frames that this node's programs send are captured too."""
        protocol = socket.htons(_ETH_P_ALL if include_outgoing else ETH_P_IP)
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, protocol)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        block_count = _RING_BYTES // _BLOCK_BYTES
        ring_bytes = block_count * _BLOCK_BYTES
        slot_count = ring_bytes // _SLOT_BYTES
        layout = _TPACKET_REQ.pack(_BLOCK_BYTES, block_count, _SLOT_BYTES, slot_count)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, layout)
        self._ring = np.frombuffer(mmap.mmap(self._socket.fileno(), ring_bytes), _SLOT)
        self._next_slot = 0

    def take_frames(self) -> NDArray[np.void]:
        """Return a copy of each filled slot, and give the slots back to the kernel."""
        parts = []
        while True:
            window = self._ring[self._next_slot : self._next_slot + _BATCH_SIZE]
            is_filled = (window["tp_status"] & _TP_STATUS_USER).astype(bool)
            count = len(window) if is_filled.all() else int(is_filled.argmin())
            parts.append(window[:count].copy())
            window["tp_status"][:count] = _TP_STATUS_KERNEL
            self._next_slot = (self._next_slot + count) % len(self._ring)
            if count < len(window):
                return np.concatenate(parts)

    def take_drop_count(self) -> int:
        """Return how many frames found the ring full since the last call."""
        stats = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _TPACKET_STATS.size)
        _, drops = _TPACKET_STATS.unpack(stats)
        return int(drops)


def _row_pointers(array: NDArray[np.void]) -> NDArray[np.int64]:
    """Return the memory address of each row."""
    return np.arange(len(array)) * array.strides[0] + array.ctypes.data
