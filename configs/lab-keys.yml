# Descriptions for lab.schema.json, which editors show as tooltips. Each top-level key is the name
# of a model class. A field that is not listed here is described by its docstring.
LabFile:
  version: The version of the lab file's format. In version 1, ECMP is off by default, and all parallel links are one LAG.
  name: The name of the deployed lab and of its results. By default, the file's name.
  topology: The network. A plain string is short for `source`.
  traffic: The traffic that is offered to the network.
  strategy: A strategy's name, the path of a Python file, or a mapping of `name` and the strategy's options.
  ospf: The OSPF timers.
  routing: The routing software of the legacy routers.
  power: A built-in power profile, a profile file, or the profile's keys inline, which may be `based_on` another. The default depends on the strategy.
  emulation: How real rates are scaled down to packet rates that one host can forward.
  duration: How long traffic is sent.
  seed: The seed for all random choices, such as a gravity matrix or flow arrivals.
  events: Failures and traffic spikes during the run.
  expect: Limits that decide the verdict, each in quotes, as in "<= 0.5%".
  assumptions: Free-text notes that are copied into the result.
TopologyEntry:
  source: A topology file, sndlib/NAME or topozoo/NAME. An OSPF link-state database may be a list of files.
  interfaces: For an OSPF database, a table of interfaces with the routers' names, capacities, LAG members, line cards and shared-risk groups.
  interface_columns: What the columns of `interfaces` hold, as a list in their order, or as a mapping from a meaning to a column's name or number.
  ospf_process: The OSPF processes or VRFs to read from a dump that has several.
  unit: What a bare 1 means as a capacity in `source`, such as 1kbit. A unit that the file states goes first.
  default_capacity: The capacity of the links to which `source` gives none. The others keep theirs.
  delay_unit: What a bare 1 means as a delay in `source`. By default 1ms, and 1us in REPETITA.
  columns: What the columns of `source` hold, as a list in their order, or as a mapping from a meaning to a column's name or number.
  directed: Whether each entry of `source` is one direction of a link, so that A to B and B to A make one link.
  generate: A generated topology, instead of `source`.
  bundles: Links to replace with LAGs.
  hardware: Power profiles and line cards for single nodes and links, also those of a `source`.
  nodes: The nodes. By default, those in `links`.
  links: The links, instead of `source`. The shortest form of a link is [A, B].
  capacity: The capacity of every link that has none of its own in `links`. By default the source's, else 10 Gbit/s.
  sdn: Which nodes are OpenFlow switches, as a share or a list. The others are legacy OSPF routers.
  managed: The routers that take configuration from the controller. By default all in a lab without switches, and otherwise none.
  controllers: The nodes that are in-band controllers, or `auto` to let the strategy choose them.
  placement: How the switches are chosen when `sdn` is a share.
  buffer: The size in packets of each of a port's two egress queues. By default, 0.5 s at the emulated link rate, and at least 32.
NodeEntry:
  name: The node's name.
  position: Where the node is drawn, as [x, y].
  hosts: The number of hosts attached to the node. Nodes with hosts are the network's edge.
  segment: Whether the node stands for a broadcast segment. It gets no generated traffic, and its links never sleep.
  busy_cards: The numbers of the node's line cards that hold a port outside the lab, and so never sleep.
  card_names: What the operator calls each line card, by its number. Advice uses these names.
  other_interfaces: The node's interfaces that are on no link. A link that shares a port with one never sleeps.
  power: The node's own power profile, or the keys in which it differs from the lab's.
LinkEntry:
  between: The two nodes that the link joins.
  capacity: The capacity in each direction. In a LAG, the capacity of each member.
  cost: The OSPF cost, or a list of one for each direction. By default, inversely proportional to capacity, which for a LAG is the total.
  delay: The link's one-way propagation delay.
  members: The number of members. More than one makes a LAG, which is one OSPF adjacency.
  lag: A name. Parallel links that have the same one are members of one LAG, and may differ in capacity.
  power: A profile for the link's ports and modules, or the keys in which they differ from their nodes'.
  cards: For each end's name, the number of the line card that holds the port, or a list of one for each member.
  shared_risks: The names of the groups of links that this one fails with.
  area: The link's OSPF area, such as 0 or 0.0.0.7, for a template's commands. Routing does not use it.
  interfaces: What the operator's routers call the link's interface at each end, as in [eth1, eth3]. With `members`, the bundle's.
  member_interfaces: With `members`, each member's own pair of interfaces.
  lag_interfaces: With `lag`, the bundle's interface at each end.
HardwareEntry:
  nodes: The nodes that get this `power`.
  between: The two nodes whose links get this `power` and these `cards`.
  power: A power profile, or single keys to change.
  cards: For each end's name, the number of the line card that holds the ports, or a list of one for each link.
BundleEntry:
  between: The two nodes of an existing link.
  members: The number of members of the LAG that replaces the link.
GeneratorEntry:
  kind: The kind of topology to generate.
  nodes: The number of nodes in a ring.
  rows: The number of rows in a grid.
  columns: The number of columns in a grid.
  k: The number of ports of each switch in a fat tree.
  core: The number of core switches in a backhaul.
  edge: The number of edge switches in a backhaul. By default, half of `core`.
  link_probability: The probability that two core switches are linked.
  uplinks: The number of core switches that each edge switch is linked to.
  hosts: The number of hosts at each edge switch.
TrafficEntry:
  overload: With `allow`, a plan that overloads a link is played, and its loss is measured.
  matrix: A traffic matrix file. By default the demands in `topology.source`, else a gravity model.
  unit: What a bare 1 means in the traffic files, such as 1kbit or 100B/5min. A unit that a file states goes first.
  columns: What the columns of the traffic files hold, as a list in their order, or as a mapping from a meaning to a column's name or number.
  node_order: The nodes of a matrix that has no names. Give `numeric`, `listed`, `alphabetical` or a list. By default numeric if the nodes are numbered, else as listed.
  demands: A list of demands, instead of `matrix`.
  loads: Link loads over time, from which a series of matrices is estimated, instead of `matrix`. Give a file, the address of a Prometheus, or a mapping.
  capture: A packet capture to replay, instead of `matrix`.
  arrivals: Flows that start and end at random times, instead of `matrix`.
  mirror: Adds each missing reverse demand. By default, true for a matrix file or source that lists no pair in both directions.
  load: Scales all demands so that the busiest arc (link direction) has this utilisation under plain OSPF at peak traffic.
  profile: How the traffic changes over time. Give `constant`, `day`, a list of steps, or a series of matrices in a file, a folder or an archive.
  rates_file: A NumPy array in bit/s, with a row for each step of `profile` and a column for each entry in `demands`. A stored lab keeps a long series in it.
  interval: The real time between two matrices or steps, where the files do not say.
  start: The real time of the first matrix or step, where the files give no date, such as 2024-03-04T00:00 or 06:00. By default midnight.
  timezone: The zone of times that name none, and in which all times are shown, such as Europe/Zurich or +01:00. By default the file's, else UTC.
  date_order: Whether 03/04/2024 in a series is `day-first` or `month-first`, where its dates do not show it. 24/03/04 may also be `year-first`.
  time_axis: For a series without labels whose shape fits both, `first` if a row is a matrix, or `last` if a row is a pair.
  repeats: What several rates for one pair and time give in a series file. By default, equal rates count once and different ones are refused.
  low_latency: The share of each demand that is marked with DSCP EF.
  flows: How each demand is split into flows. Give a count, a list of shares, or a mapping.
  spacing: The packet timing, which is evenly spaced (`paced`), Poisson or in bursts.
  burst: The number of packets in a burst, with `bursty` spacing.
  probes: Adds a stream of small, evenly spaced DSCP EF packets to each demand.
  ramp: Each demand starts at a random time within this period.
DemandEntry:
  from: The node that sends.
  to: The node that receives.
  rate: The demand's rate at a traffic level of 100%, before `emulation.scale` is applied.
StepEntry:
  level: The traffic during this step, as a share of the demands' rates.
  at: When the step starts. If no step has `at`, the steps are equally long.
  time: The real time of the step, if it is not `traffic.interval` after the step before.
  rates: One rate for each entry in `demands`, which replaces that entry's rate during this step.
LoadsEntry:
  file: A table of link loads over time.
  values: Whether the table holds `rates`, `counters` of octets, or `counters32` that wrap at 32 bits. By default, what its headings say.
  columns: What the table's columns hold, as a mapping from a meaning to a column's name or number, or as a list in their order.
  prometheus: The address of a Prometheus to query instead of a `file`, such as http://prometheus.example.net:9090.
  out_query: PromQL for what each interface sends, in bit/s. By default, the rate of snmp_exporter's ifHCOutOctets.
  in_query: PromQL for what each interface receives, in bit/s. Without `out_query`, the rate of ifHCInOctets.
  router_label: The label that names a series' router.
  interface_label: The label that names a series' interface.
  from: The start of the range to query, such as 2024-03-04T00:00.
  to: The end of the range to query. By default now.
  last: The length of the range to query, instead of `from`, such as 12h or 2w. By default 7d.
  timeout: How long to wait for each reply.
  token_env: The environment variable that holds a bearer token.
  token_file: The file that holds a bearer token.
  user: The user's name for basic authentication.
  password_env: The environment variable that holds the user's password.
  password_file: The file that holds the user's password.
  ca_file: A PEM file with the authority that signed the server's certificate.
  routers: The node for each router that the loads call by another name.
  edge_interfaces: The interfaces at which traffic enters and leaves the network, as patterns such as `xe-1/*` or `ams:ae9`.
CaptureEntry:
  file: A pcap or pcapng file.
  from: The node where the replayed packets enter the network.
  to: The node where the replayed packets leave the network.
  speed: The replay speed, as a multiple of the captured speed.
ArrivalProcess:
  per_second: The mean number of new flows per second.
  lasting: The mean duration of a flow.
  rate: The rate of each flow, or a list of rates from which each flow draws one.
  protocol: The transport protocol of the flows in a live run.
Flows:
  count: The number of flows in each demand.
  shares: Each flow's share of the demand, instead of `count` and `skew`.
  variation: The standard deviation of the logarithm of a flow's share, which varies over time.
  coherence: The correlation time of the variation in a flow's share.
Probes:
  rate: The rate of the probes of each demand, before `emulation.scale` is applied.
  bytes: The frame size of a probe.
OspfEntry:
  hello: The hello interval. Give whole seconds, or 1 s divided by a whole number from 2 to 10.
  dead: The dead interval. By default three hello intervals, or 1 s with sub-second hellos.
  spf_delay: How long a router waits between a change in its LSDB and the SPF calculation.
  retransmit: How long a router waits before it repeats an unanswered OSPF packet, in whole seconds. Quagga waits at least 3 s.
RouterSoftware:
  suite: The routing software.
EmulationEntry:
  scale: The emulated rate divided by the real rate. By default, low enough for a host with two CPU cores.
  packet_bytes: The size of an Ethernet frame without its FCS.
EventEntry:
  at: When the event starts.
  for: How long the event lasts. By default, to the end of the run.
  fail_link: The links between these two nodes go oper down.
  flap_link: The links between these two nodes go down and up repeatedly.
  fail_node: All links of this node go oper down.
  fail_controller: The controller process is killed. A new one starts when the event ends.
  spike: The rates of the matching demands are multiplied by a factor.
  silent: The failed links keep their carrier, but drop every packet.
  member: Only this member of the LAG, or this one of the parallel links, fails, counting from 1.
  period: The length of one flap cycle. The links are down for the first half of it.
SpikeEntry:
  from: The source of the demands that rise. By default, every node.
  to: The destination of the demands that rise. By default, every node.
  factor: The factor by which the demands' rates are multiplied.
PowerProfile:
  name: The profile's name, which is shown with every saving.
  description: Where the profile's values come from.
  router_awake_w: The watts of the router at each end of a link, while that router is awake.
  router_asleep_w: The watts of the router at each end of a sleeping link. Legacy routers draw `router_awake_w` instead.
  node_w: The fixed watts of each node.
  nodes_sleep: If true, a switch without hosts does not draw `node_w` while all its links are asleep.
  counts_edge: If false, the power of nodes with hosts is not counted, unless every node has hosts.
PortProfile:
  port_asleep_w: The watts of a port whose link is asleep (admin down).
  port_idle_w: The watts of a port that is up and carries no traffic.
  port_full_w: The watts of a port at full load. By default, `port_idle_w`.
  pj_per_bit: The energy per transmitted bit, in picojoules.
  nj_per_packet: The energy per transmitted packet, in nanojoules.
LowPowerIdle:
  idle_share: The power of a port in low-power idle, as a share of its full power.
  sleep_time: How long a port takes to enter low-power idle.
  wake_time: How long a port takes to leave low-power idle.
ControlOptions:
  shutdown: How a link is drained and shut down when it goes to sleep.
  margin: How long a draining link stays up after OSPF's dead interval.
  detection: Whether failures are detected from port status and counters as well as OSPF updates (`counters`), or from OSPF updates alone (`ospf`).
SenatorOptions:
  max_utilisation: The highest utilisation that a plan may give an arc (link direction).
InBandOptions:
  max_utilisation: The highest utilisation that a plan may give an arc (link direction).
EmmaExactOptions:
  time_limit: The solver's time limit for each flow arrival or departure.
EarOptions:
  time_limit: How long to search for one plan, and how long for the placement of the controllers.
InBandExactOptions:
  time_limit: The solver's time limit for one plan.
GuardedOptions:
  max_stretch: The limit on a route's OSPF cost divided by that of the shortest path.
  max_rules: The limit on the number of routes that start at, cross or end at one switch.
  survive: The single failures that every plan survives on its awake links, as `link`, `node` or a list of them.
RunbookChangeEntry:
  at: When the change starts, unless the one before it is still under way.
  name: What the event log calls the change.
  steps: The steps, each of which waits until the one before has taken effect.
RunbookStepEntry:
  cost: The new OSPF cost of each arc, by its id, as in A->B.
  passive: The ids of links whose interfaces become passive, which takes them out of OSPF.
  no_passive: The ids of links that rejoin OSPF.
  shutdown: The ids of links or LAG members whose ports are shut.
  no_shutdown: The ids of links or LAG members whose ports are raised.
HypnosOptions:
  threshold: The utilisation up to which an arc has spare capacity. Links wake when an arc passes it.
  budget: A factor on the load that sleeping links may move. With 1, the budget is that of Hypnos.
  two_connected: Whether nodes that two link-disjoint paths join must keep two such paths awake.
  hysteresis: How far the total load must rise or fall before the sleeping links are chosen again.
LeastFlowOptions:
  max_utilisation: The highest utilisation that a plan may give an arc (link direction).
BundleOptions:
  qos: How low-latency (DSCP EF) packets are protected from queueing delay.
  period: How often the controller reads the flows' counters and reassigns the flows to members.
  predictor: How a flow's next rate is predicted.
  alpha: The weight of the latest measured rate, with the `ewma` predictor.
  key: Which address bits distinguish one flow from another.
FlowKey:
  source: How many leading bits of the source address's last byte are matched.
  destination: How many leading bits of the destination address's last byte are matched.
