"""The LAG agent's entry point: `python -m orchestrator.lag`."""

import asyncio
import logging
import time

from orchestrator.deploy.lag_config import CONFIG_FILE, AgentConfig
from orchestrator.deploy.node_dir import NodeDir
from orchestrator.lag.agent import LagAgent


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    node_dir = NodeDir()
    agent = LagAgent(AgentConfig.from_json((node_dir.config / CONFIG_FILE).read_text()))
    asyncio.run(agent.serve(lambda: node_dir.set_flag("heartbeat", time.monotonic())))


main()
