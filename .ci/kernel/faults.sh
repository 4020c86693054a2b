# Cases of .ci/namespaces: two hosts on one veth pair, under faults that nftables makes.

readonly fault_cases=(loss loss_without_tcp no_tcp no_udp resets small_packets restart starved unreachable no_ipv6
  second_address published_address self_connect full_buffer)
readonly messages=20000
readonly sender_ip=192.0.2.1 receiver_ip=192.0.2.2 second_ip=192.0.2.3

# The cases. Each shows that its fault struck, and that its load, if it has one, arrived.

case_loss() {
  rule 'numgen random mod 10 == 0 counter name first drop'
  transfer
  expect "packets dropped" "$(counted first) > 100"
}

# Above, a socket soon takes the load and the kernel repairs it. Here every loss is Wire's to repair.
case_loss_without_tcp() {
  rule 'meta l4proto tcp counter name second drop'
  case_loss
  expect "retransmissions" "$(figure sender retransmissions) > 100"
}

case_no_tcp() {
  rule 'meta l4proto tcp counter name first drop'
  transfer
  expect "segments dropped" "$(counted first) > 0"
  expect "messages by UDP" "$(figure sender udp_messages) == $messages"
}

case_no_udp() {
  rule 'meta l4proto udp counter name first drop'
  transfer
  expect "datagrams dropped" "$(counted first) > 0"
  expect "messages by TCP" "$(figure sender tcp_messages) == $messages"
}

case_resets() {
  local port ports=(9000 9001 9002 9003)
  rule 'tcp flags & (syn | rst) == 0 numgen random mod 2000 == 0 counter name first reject with tcp reset'
  for port in "${ports[@]}"; do
    listen "receiver$port" receive "$receiver_ip:$port" "$work/$port.key"
  done
  start sender "$near" churn "$sender_ip:0" "${ports[@]/#/$receiver_ip:}"
  finish sender 0
  for port in "${ports[@]}"; do
    expect_whole_load "receiver$port"
  done
  expect "resets sent" "$(counted first) > 5"
  expect "sockets broken" "$(figure sender sockets_broken) > 0"
  expect "sockets evicted" "$(figure sender sockets_evicted) > 0"
}

case_small_packets() {
  rule 'meta length > 1280 meta l4proto tcp counter name first drop'
  rule 'meta length > 1280 counter name second drop'
  command=stall transfer
  expect "large segments dropped" "$(counted first) > 0"
  expect "large datagrams dropped" "$(counted second) > 0"
  expect "sockets that opened and stalled" "$(figure sender sockets_broken) > 0"
  expect "datagram size" "$(figure sender datagram_size) <= 1280 - 28"
}

case_restart() {
  local last=$((messages / 3))
  listen victim die "$receiver_ip:9000" "$work/key" "$last"
  start sender "$near" send "$sender_ip:0" "$receiver_ip:9000"
  finish victim $((128 + 9))
  listen receiver receive "$receiver_ip:9000" "$work/key"
  finish sender 0
  stop receiver
  [[ $(figure sender causes) == PeerRestarted ]] || fail "The cause given is not the restart."
  expect "arrived before the kill" "$(figure victim arrived) == $last + 1"
  expect "faults before the kill" "$(figure victim arrived_faults) == 0"
  expect "first handed back" "$(figure sender handed_back_first) <= $last + 1"
  expect "last that may have arrived" "$(figure sender may_have_arrived_last) >= $last"
  expect "first after the restart" "$(figure receiver arrived_first) == $(figure sender handed_back_last) + 1"
  expect "last after the restart" "$(figure receiver arrived_last) == $messages - 1"
}

case_starved() {
  listen receiver starve "$receiver_ip:9000" "$work/key"
  start sender "$near" send "$sender_ip:0" "$receiver_ip:9000"
  finish sender 0
  expect_whole_load receiver
  expect "seconds without a pool thread" "$(figure receiver starved_seconds) > 10"
}

case_unreachable() {
  rule 'meta l4proto tcp drop'
  rule 'meta l4proto udp numgen random mod 50 == 0 counter name first reject with icmp type host-unreachable'
  ip netns exec "$near" nft 'add chain ip faults output { type filter hook output priority 0; }'
  ip netns exec "$near" nft 'add rule ip faults output meta l4proto udp numgen random mod 50 == 0 counter name second drop'
  transfer
  expect "datagrams answered as unreachable" "$(counted first) > 0"
  expect "sends that failed" "$(counted second) > 0"
  expect "retransmissions" "$(figure sender retransmissions) > 0"
}

case_no_ipv6() {
  local side
  for side in "$near" "$far"; do
    ip netns exec "$side" bash -c '[[ ! -d /proc/sys/net/ipv6 ]] || echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6'
    expect "IPv6 addresses" "$(ip -n "$side" -6 -oneline address | wc -l) == 0"
  done
  transfer "[::]" "$receiver_ip"
}

case_second_address() {
  ip -n "$far" address add "$second_ip/24" dev wire
  [[ $(ip -n "$far" route get "$sender_ip") == *"src $receiver_ip "* ]] || fail "The kernel would answer from the second address anyway."
  rule "ip saddr $receiver_ip counter name first drop"
  rule "ip saddr $second_ip meta l4proto udp counter name second"
  transfer 0.0.0.0 "$second_ip"
  expect "packets from the first address" "$(counted first) == 0"
  expect "datagrams from the second" "$(counted second) > 0"
}

# Each card takes its turn as the right one, so that no order of interfaces passes by luck.
case_published_address() {
  local -A network=([wire]=192.0.2 [spare]=198.51.100)
  local right wrong
  ip -n "$far" link add spare type veth peer name spare netns "$near"
  ip -n "$near" link set spare up
  ip -n "$far" link set spare up
  ip -n "$far" address add "${network[spare]}.2/24" dev spare
  ip netns exec "$far" nft 'add chain ip faults output { type filter hook output priority 0; }'
  ip netns exec "$far" nft 'add rule ip faults output counter name first drop'

  for right in wire spare; do
    [[ $right == wire ]] && wrong=spare || wrong=wire
    local own=${network[$right]}.2 gateway=${network[$right]}.1 other_gateway=${network[$wrong]}.1
    expect_published "a static route on $wrong" "$own" "default via $gateway" "203.0.113.0/24 via $other_gateway"
    expect_published "a backup default on $wrong" "$own" "default via $gateway" "default via $other_gateway metric 9"
    expect_published "no gateway on $right" "$own" "default dev $right" "203.0.113.0/24 via $other_gateway"
    expect_published "no default, a gateway on $right" "$own" "203.0.113.0/24 via $gateway"
  done

  ip -n "$far" address add "$second_ip/24" dev wire
  expect_published "a route that names its source" "$second_ip" "default via $sender_ip src $second_ip"

  ip -n "$far" address add 2001:db8::2/64 dev spare nodad
  ip -n "$far" route add default via 2001:db8::1
  expect_published "a default in each family" "$receiver_ip" "default via $sender_ip"
  expect_published "a default for IPv6 alone" 2001:db8::2
  wildcard=0.0.0.0 expect_published "that, and a bind to IPv4 alone" "$receiver_ip" "203.0.113.0/24 via $sender_ip"
  expect "packets sent to find out" "$(counted first) == 0"
}

# With one ephemeral port, the kernel has to dial that port from itself.
case_self_connect() {
  local port=40000 back_end before
  ip netns exec "$near" bash -c "echo $port $port > /proc/sys/net/ipv4/ip_local_port_range"
  ip netns exec "$near" nft "add rule ip faults input tcp sport $port tcp dport $port counter name first"
  for back_end in default portable; do
    before=$(counted first)
    WIRE_BACKEND=$back_end start caller "$near" dial 127.0.0.1:9000 "127.0.0.1:$port"
    finish caller 0
    expect "segments to itself, $back_end back end" "$(counted first) > $before"
    [[ $(figure caller cause) == PeerSilent ]] || fail "The cause given is not silence."
  done
}

# The link's queue is longer than the socket's buffer and drops nothing, so any loss would be the sender's own.
# The load needs over 4 s, which is how long the other peer would wait if it got no turn.
case_full_buffer() {
  ip netns exec "$near" nft 'add rule ip faults input meta l4proto tcp drop'
  rule 'meta l4proto tcp drop'
  tc -n "$near" qdisc add dev wire root tbf rate 40mbit burst 32kb limit 16mb
  listen receiver receive "$receiver_ip:9000" "$work/key"
  listen_on "$near" neighbour receive "$sender_ip:9000" "$work/neighbour.key"
  start sender "$near" share "$sender_ip:0" "$receiver_ip:9000" "$sender_ip:9000"
  finish sender 0
  expect_whole_load receiver
  stop neighbour
  expect "sends that found no room" "$(kernel_counted UdpSndbufErrors) > 10"
  expect "send errors" "$(figure sender send_errors) == 0"
  expect "retransmissions" "$(figure sender retransmissions) < 20"
  expect "messages to the other peer" "$(figure neighbour arrived) == $(figure sender timed_messages)"
  expect "their number" "$(figure sender timed_messages) > 20"
  expect "their longest wait in ms" "$(figure sender longest_wait_ms) < 2000"
}

# The network.

# on_pair CASE
on_pair() {
  local near=$prefix-near far=$prefix-far
  make_pair
  "case_$1"
  (($(counted merged) == 0)) || fail "Offloads let packets pass the rules as one."
  [[ ! -e $work/sender.log ]] || (($(figure sender deaths) == 0)) || fail "The peer was declared dead."
}

make_pair() {
  add_namespace "$near"
  add_namespace "$far"
  ip -n "$near" link add wire type veth peer name wire netns "$far"
  set_up "$near" "$sender_ip"
  set_up "$far" "$receiver_ip"
}

# With offloads, dozens of packets would meet the rules as one. The counter "merged" shows that none does.
set_up() {
  ip netns exec "$1" ethtool --features wire tso off gso off gro off tx-udp-segmentation off > /dev/null
  ip -n "$1" address add "$2/24" dev wire
  ip -n "$1" link set wire up
  ip netns exec "$1" nft --file - <<< '
    table ip faults {
      counter first {}
      counter second {}
      counter merged {}
      chain input {
        type filter hook input priority 0
        iifname wire meta length > 1500 counter name merged
      }
    }'
}

# On the way in, at both ends: a drop on the way out would be reported to the sender.
rule() {
  ip netns exec "$near" nft "add rule ip faults input iifname wire $1"
  ip netns exec "$far" nft "add rule ip faults input iifname wire $1"
}

counted() {
  local side
  for side in "$near" "$far"; do
    ip netns exec "$side" nft list counter ip faults "$1"
  done | awk '$1 == "packets" { sum += $2; seen++ } END { if (seen == 2) print sum }'
}

kernel_counted() { ip netns exec "$near" nstat --ignore --noupdate --zeros "$1" | awk 'NR == 2 { print $2 }'; }

# The processes.

listen() { listen_on "$far" "$@"; }

# [command=COMMAND] transfer [LISTEN DIAL]
transfer() {
  listen receiver receive "${1:-$receiver_ip}:9000" "$work/key"
  start sender "$near" "${command:-send}" "$sender_ip:0" "${2:-$receiver_ip}:9000"
  finish sender 0
  expect_whole_load receiver
}

# The verdicts.

expect_whole_load() {
  stop "$1"
  expect "arrived in order" "$(figure "$1" arrived) == $messages"
  (($(figure sender handed_back) == 0)) || fail "Messages were handed back."
}

# [wildcard=IP] expect_published WHAT ADDRESS [IPV4_ROUTE...]
expect_published() {
  local route
  for route in "${@:3}"; do
    ip -n "$far" -batch - <<< "route add $route"
  done
  start node "$far" publish "${wildcard:-[::]}:0"
  finish node 0
  [[ $(figure node published) == "$2" ]] || fail "Wrong: with $1, it did not publish $2."
  echo "  with $1: $2"
  ip -n "$far" -4 route flush protocol boot
}
