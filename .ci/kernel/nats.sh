# Cases of .ci/namespaces: a sender on the host alice and a receiver on bob, each behind a NAT, with a relay for a seed.
#
# The sender names the receiver by its own address, by the address that the relay sees, by id or by ticket.
# WIRE_NAMINGS, such as "own seen id ticket", replaces the namings that a case would try.

readonly nat_cases=(two_homes unfiltered_homes dialled_router one_home one_symmetric both_symmetric to_office
  from_office nested_nats ipv6_firewalls cut_and_healed moved_host samples grpc)

# The cases. Each shows that its NAT or fault struck, and that the load arrived whole and in order across every move.

case_two_homes() {
  add_two_homes
  for_namings "own seen id ticket" go_direct
  expect_translation
}

# Such a router takes a packet that comes too early for itself, and then gives the host behind it another port.
case_unfiltered_homes() {
  strays=accept add_two_homes
  for_namings "own id ticket" go_direct
  expect_translation
}

# A dial of the router's own address is such a packet, and no punch can succeed until the router has forgotten it.
case_dialled_router() {
  strays=accept add_two_homes
  for_namings seen arrive_by_relay
  expect "strays that the router took" "$(count east strays) > 0"
  expect_translation
}

case_one_home() {
  add_home east internet
  add_host alice east
  add_host bob east
  for_namings "seen id" go_direct bob
  expect "connections translated" "$(count east translated) > 0"
  expect "packets between homes" "$(count internet between_homes) == 0"
}

case_one_symmetric() {
  add_two_homes masquerade 'masquerade fully-random'
  for_namings id stay_relayed
  expect_translation
}

case_both_symmetric() {
  add_two_homes 'masquerade fully-random' 'masquerade fully-random'
  for_namings ticket stay_relayed
  expect_translation
}

case_to_office() {
  add_two_homes
  cut_at east 'meta l4proto udp'
  for_namings ticket arrive_by_relay
  expect "datagrams dropped" "$(count east cut) > 0"
  expect_text "the receiver's NAT" "$(figure receiver nat)" UdpBlocked
}

case_from_office() {
  add_two_homes
  cut_at west 'meta l4proto udp'
  for_namings id arrive_by_relay
  expect "datagrams dropped" "$(count west cut) > 0"
}

case_nested_nats() {
  local side
  for side in west east; do
    strays=accept add_home "$side" internet
    strays=accept add_home "inner-$side" "$side"
  done
  add_host alice inner-west
  add_host bob inner-east
  for_namings id go_direct
  expect_translation
  expect "connections translated twice" "$(count inner-west translated) > 0 && $(count inner-east translated) > 0"
}

case_ipv6_firewalls() {
  add_two_homes
  for_namings own go_direct bob
  expect "packets that the firewall refused" "$(count east strays) > 0"
  expect_text "the receiver's NAT" "$(figure receiver nat)" None
}

case_cut_and_healed() {
  add_two_homes
  start_relay
  meet id
  await_direct east
  cut_at internet 'iifname != to-relay oifname != to-relay'
  timed "back on the relay" await sender route relay
  await_more_load
  heal_at internet
  timed "direct again" await_direct east
  part
  expect "packets cut" "$(count internet cut) > 0"
  expect_text "routes" "$(figure sender routes)" "relay $(any_port east) relay $(any_port east)"
}

case_moved_host() {
  add_two_homes
  add_home north internet
  start_relay
  meet id
  await_direct east
  local old_ticket
  old_ticket=$(figure receiver ticket)
  unplug bob
  plug bob north
  timed "back on the relay" await sender routes 'relay * relay*'
  timed "then direct to the new home" await_direct north
  await receiver address "*@$(any_port bob)"
  await receiver observed "$(any_port north)"
  await_more_load
  [[ $(figure receiver ticket) != "$old_ticket" ]] || fail "The ticket has not changed."

  # A neighbour that cannot reach the relay has only the ticket's endpoints to go by.
  add_host carol north
  cut_at north "ip saddr ${ip[carol]} oifname uplink"
  start caller "$prefix-carol" dial '[::]:0' "$(figure receiver ticket)"
  finish caller 0
  expect_text "answered at the new ticket" "$(figure caller answered_by)" "$(figure receiver id)"
  part
  expect "connections translated in the new home" "$(count north translated) > 0"
}

# At this rate the relay would need two minutes for the file, so no machine is fast enough to finish before the punch.
case_samples() {
  add_two_homes
  head --bytes 16M /dev/urandom > "$work/file"
  program=$relay_sample start relay "$prefix-relay" --key-file "$work/relay.pem" --peer-rate 128KiB
  await_that relay "its seed" has_said relay Seed
  program=$file_sample start receiver "$prefix-bob" receive --seed "$(said relay Seed)" --into "$work/received"
  await_that receiver "its ticket" has_said receiver Ticket
  program=$file_sample start sender "$prefix-alice" send "$(said receiver Ticket)" "$work/file"
  finish sender 0
  finish receiver 0
  stop relay

  local hash name
  hash=$(sha256sum < "$work/file")
  expect_text "the saved file's hash" "$(sha256sum < "$work/received/file")" "$hash"
  for name in sender receiver; do
    expect_text "the $name's hash" "$(said "$name" SHA-256)" "${hash%% *}"
  done
  expect_text "the sender was relayed" "$(said sender Relayed)" "via $(said relay Seed)"
  expect_text "the sender went direct" "$(said sender Direct)" "to $(any_port east)"
  expect "bytes past the relay" "$(count internet between_homes bytes) > 8000000"
}

case_grpc() {
  add_two_homes
  start_relay
  program=$grpc_sample start server "$prefix-bob" serve --seed "$seed"
  await_that server "its id" has_said server Id:
  program=$grpc_sample start client "$prefix-alice" call "$(said server Id:)" --seed "$seed"
  finish client 0
  stop server
  stop relay
  expect_text "the unary call" "$(said client 'Hello, world.')" "You are $(printf '[0-9a-f]%.0s' {1..40})."
  expect_text "the duplex call's end" "$(said client Hello,)" Bob.
  expect "bytes that the relay forwarded" "$(figure relay forwarded_bytes) > 0"
  expect "connections translated" "$(count west translated) > 0 && $(count east translated) > 0"
}

# The steps.

# add_two_homes [WEST_NAT EAST_NAT]
add_two_homes() {
  nat=${1:-} add_home west internet
  nat=${2:-} add_home east internet
  add_host alice west
  add_host bob east
}

start_relay() { listen_on "$prefix-relay" relay relay "$seed"; }

# for_namings NAMINGS STEP [ARGUMENT...]
# Each naming gets new nodes on new ports, so that none finds a hole that an earlier one left.
for_namings() {
  local naming
  start_relay
  for naming in ${WIRE_NAMINGS:-$1}; do
    echo "  by $naming"
    meet "$naming"
    "${@:2}"
  done
  stop relay
  expect "bytes that the relay forwarded" "$(figure relay forwarded_bytes) > 0"
}

# meet NAMING      starts the load, which goes on until the two part
meet() {
  rm -f "$work/target"
  start receiver "$prefix-bob" reside "$seed"
  start sender "$prefix-alice" reach "$seed" "$work/target"
  await receiver nat '@(None|Unclassified|Endpoint*|UdpBlocked)'
  case $1 in
    own) figure receiver address ;;
    seen) echo "$(figure receiver id)@$(figure receiver observed)" ;;
    *) figure receiver "$1" ;;
  esac > "$work/target.new"
  mv "$work/target.new" "$work/target"
  await sender first_message_ms '?*'
}

part() {
  stop sender
  stop receiver
  expect "arrived in order" "$(figure receiver arrived) == $(figure sender sent) && $(figure receiver arrived_first) == 0"
  local direct_ms
  direct_ms=$(figure sender direct_ms)
  echo "  first message after $(figure sender first_message_ms) ms${direct_ms:+, direct after $direct_ms ms}"
}

await_direct() { await sender route "$(any_port "$1")"; }

await_more_load() { await_that sender "more load" has_sent $(($(figure sender sent) + 1000)); }

has_sent() { (($(figure sender sent) >= $1)); }

# go_direct [MACHINE]      whose address the direct path must end at
go_direct() {
  local end=${1:-east} before
  await_direct "$end"
  before=$(count internet between_homes bytes)
  part
  expect_text "routes" "$(figure sender routes)" "relay $(any_port "$end")"
  [[ ! ${lan[west]:-} ]] || expect "bytes past the relay" "$(count internet between_homes bytes) - $before > 500000"
}

stay_relayed() {
  await_that sender "a punch from the east" has_counted west strays
  await_that sender "a punch from the west" has_counted east strays
  arrive_by_relay
  local own seen
  own=$(figure receiver address) seen=$(figure receiver observed)
  expect "the receiver's port, and the one that the relay sees" "${own##*:} != ${seen##*:}"
}

arrive_by_relay() {
  part
  expect_text "routes" "$(figure sender routes)" relay
}

expect_translation() {
  expect "connections translated" "$(count west translated) > 0 && $(count east translated) > 0"
  expect_text "the receiver is seen at" "$(figure receiver observed)" "$(any_port east)"
}

# said NAME WORD      the rest of the last line that a sample began with that word
said() { sed -n "s/^$2 //p" "$work/$1.log" | tail --lines 1; }

has_said() { [[ $(said "$@") ]]; }

# timed WHAT COMMAND...
timed() {
  local began=${EPOCHREALTIME/[.,]/}
  "${@:2}"
  echo "  $1 after $(((${EPOCHREALTIME/[.,]/} - began) / 1000)) ms"
}
