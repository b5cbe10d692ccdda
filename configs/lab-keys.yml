# Descriptions for lab.schema.json, by model. A key that is not here takes its field's docstring.
LabFile:
  version: The version of the lab file's format.
  name: Names the running lab and its results. By default, the file's name.
  topology: The network. A single word is its `source`.
  traffic: What the network is asked to carry.
  strategy: A name, a Python file of your own, or `name` with the strategy's options beside it.
  ospf: The routers' timers.
  routing: The software of the legacy routers.
  power: A shipped power profile, a file, or the profile's keys. By default, the strategy's own.
  emulation: How real rates become packets that one machine can carry.
  duration: How long traffic is played.
  seed: Fixes every random choice.
  events: Failures and spikes during the run.
  expect: Limits that decide the verdict, each in quotes, as in "<= 0.5%".
  assumptions: Notes that are passed on to the result.
Topology:
  source: A topology file, sndlib/NAME or topozoo/NAME.
  generate: A generated network, instead of `source`.
  bundles: Links that become several parallel members.
  nodes: The nodes. By default, those in `links`.
  links: The links, instead of `source`. The shortest form is [A, B].
  capacity: For every link that sets none. By default the source's, else 10 Gbit/s.
  sdn: Which nodes are switches, as a share or a list. The others are legacy routers.
  controllers: In band, the nodes that are controllers, or `auto`.
  placement: Which nodes a share of `sdn` takes first.
  buffer: Packets that each of a link's two queues holds. By default, half a second's.
NodeEntry:
  name: The node's name.
  position: Where it is drawn, as [x, y].
  hosts: How many hosts it has. Nodes with hosts are the network's edge.
LinkEntry:
  between: The two nodes that it joins.
  capacity: In each direction, of each member.
  cost: Its OSPF weight. By default, inverse to its capacity.
  delay: Its propagation delay, one way.
  members: How many parallel links it is made of.
BundleEntry:
  between: The two nodes of a link.
  members: How many parallel links it becomes.
Generate:
  kind: The shape of the network.
  nodes: Of a ring.
  rows: Of a grid.
  columns: Of a grid.
  k: The ports of each switch in a fat tree.
  core: The core switches of a backhaul.
  edge: The edge switches of a backhaul. By default, half as many as in the core.
  link_probability: The chance that two core switches are linked.
  uplinks: To how many core switches each edge switch is linked.
  hosts: At each edge switch.
Traffic:
  matrix: A file of demands. By default the source's own, else a seeded gravity model.
  demands: The demands, instead of `matrix`.
  capture: A packet capture to replay, instead of `matrix`.
  arrivals: Flows that come and go at random, instead of `matrix`.
  mirror: Adds each missing reverse demand. By default, for a file or source that lists no pair both ways.
  load: Scales the traffic until the busiest arc under plain OSPF is this full at the peak.
  profile: How the traffic changes, as a name, a list of steps, or a series of matrices.
  low_latency: The share of each demand that is marked, and takes the priority queue.
  flows: The flows in each demand, as a count, a list of shares, or keys.
  spacing: How packets are spread in time.
  burst: Packets in a burst, with `bursty` spacing.
  probes: Small marked packets beside each demand.
  ramp: The demands start one by one over this time.
DemandEntry:
  from: The node that sends.
  to: The node that receives.
  rate: At the peak, at real scale.
StepEntry:
  level: The traffic during this step, as a share of the demands.
  at: When the step starts. Without any, the steps are equally long.
CaptureEntry:
  file: A pcap or pcapng file.
  from: The node where its packets enter.
  to: The node where they leave.
  speed: How many times faster than captured it is played.
Arrivals:
  per_second: How many flows arrive in a second, on average.
  lasting: How long a flow lasts, on average.
  protocol: What the flows speak in a live run.
Flows:
  count: How many flows make up each demand.
Probes:
  rate: Beside each demand, at real scale.
  bytes: The size of each.
Ospf:
  hello: Whole seconds, or 1 s divided by 2 to 10.
  dead: How long a silent neighbour is kept. By default, three hellos.
  spf_delay: How long a router waits before it recomputes its routes.
Routing:
  suite: The routing software.
EmulationEntry:
  scale: Emulated rate over real rate. By default, what two cores can carry.
  packet_bytes: The Ethernet frame without its checksum.
EventEntry:
  at: When the event starts.
  for: How long it lasts. By default, to the end of the run.
  fail_link: The links between these two nodes fail.
  flap_link: The links between these two nodes fail and recover in turn.
  fail_node: All links of this node fail.
  fail_controller: The controller stops.
  spike: Some demands are multiplied.
  silent: The link drops everything, but keeps its carrier.
  member: Only this member of a bundle, from 1.
  period: Of one flap, down and up.
SpikeEntry:
  from: The node whose demands rise. By default, every node.
  to: The node that they go to. By default, every node.
  factor: What they are multiplied by.
PowerProfile:
  name: Shown beside every saving.
  description: Where the figures come from.
  router_awake_w: At each end of a link, while it is awake.
  port_asleep_w: Of a port whose link sleeps.
  port_idle_w: Of a port that is up and carries nothing.
  port_full_w: "Of a port at full load. Default: `port_idle_w`."
  pj_per_bit: For each bit that is sent.
  nj_per_packet: For each packet that is sent.
LowPowerIdle:
  idle_share: What a napping port draws, as a share of its full power.
  sleep_time: How long a port takes to fall asleep.
  wake_time: How long it takes to wake.
Conduct:
  shutdown: How a link goes to sleep.
SenatorOptions:
  max_utilisation: How full an arc may be planned.
InBandOptions:
  max_utilisation: How full an arc may be planned.
ExactOptions:
  time_limit: How long the solver may take for one plan.
GuardedOptions:
  max_stretch: The limit on a route's cost over that of the shortest path.
  max_rules: The limit on the routes through one switch.
  survive: Plans keep a backup for the failure of any one link.
BundleOptions:
  qos: How marked packets are kept fast.
  period: How often flows are measured and placed anew.
  predictor: How a flow's next rate is predicted.
  alpha: The weight of the latest rate under `ewma`.
  key: What tells one flow from another.
FlowKey:
  source: Leading bits of the source host's number.
  destination: Leading bits of the destination host's number.
