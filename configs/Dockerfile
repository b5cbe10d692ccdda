# The image of every node: router, switch, tester, controller and LAG agent.
# BASE is any Debian 12 or later, or Ubuntu 24.04 or later.
ARG BASE=debian:12-slim
FROM ${BASE}

RUN printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d && chmod +x /usr/sbin/policy-rc.d \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates frr iperf3 iproute2 iputils-ping nftables openvswitch-switch \
        python3-venv tcpdump \
    && rm -rf /var/lib/apt/lists/*

# The libraries come before Wattlab, so that a change to its code rebuilds only the last layers.
# certificates.pem is empty unless the host's pip needs a bundle of its own.
ARG PIP_INDEX_URL
COPY requirements.txt certificates.pem /tmp/
RUN python3 -m venv /opt/wattlab \
    && { [ ! -s /tmp/certificates.pem ] || export PIP_CERT=/tmp/certificates.pem; } \
    && /opt/wattlab/bin/pip install --no-cache-dir --requirement /tmp/requirements.txt

COPY orchestrator /opt/wattlab/code/orchestrator
COPY wattlab /opt/wattlab/code/wattlab
RUN /opt/wattlab/bin/python -m compileall -q /opt/wattlab/code
ENV PATH=/opt/wattlab/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    PYTHONPATH=/opt/wattlab/code
