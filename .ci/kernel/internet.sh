# A small internet for .ci/namespaces: one router, with a line to a relay and to each home. It has no way out.
# Machines go by short names. ip[NAME] is a machine's own address, which for a router is the one on its outer side.

# on_internet CASE
on_internet() {
  local -A ip=() lan=()
  local networks=0 family=4
  [[ $1 != *ipv6* ]] || family=6
  add_router_namespace internet
  inside internet nft --file - <<< '
    table inet rules {
      counter between_homes {}
      counter cut {}
      chain faults {}
      chain forward {
        type filter hook forward priority 0
        jump faults
        iifname != to-relay oifname != to-relay counter name between_homes
      }
    }'
  add_host relay internet
  local seed=${ip[relay]}:9000
  ((family == 4)) || seed=[${ip[relay]}]:9000
  "case_$1"
}

inside() { ip netns exec "$prefix-$1" "${@:2}"; }

ip_batch() { ip -n "$prefix-$1" -batch -; }

# A pattern for a machine's endpoints.
any_port() { ((family == 4)) && echo "${ip[$1]}:*" || echo "\[${ip[$1]}\]:*"; }

# count MACHINE COUNTER [packets|bytes]
count() { inside "$1" nft list counter inet rules "$2" | awk -v unit="${3:-packets}" '$1 == "packets" { print unit == $1 ? $2 : $4 }'; }

has_counted() { (($(count "$1" "$2") > 0)); }

# add_host NAME ROUTER
add_host() {
  add_machine "$1"
  plug "$1" "$2"
}

# [nat=STATEMENT] [strays=accept] add_home NAME ROUTER
# A router that lets in only answers. With IPv6 it translates nothing. A stray is a packet that is no answer.
add_home() {
  add_router_namespace "$1"
  plug "$1" "$2"
  local number=$((++networks)) length=24
  lan[$1]=192.168.$number.
  ((family == 4)) || lan[$1]=2001:db8:$number:: length=64
  ip_batch "$1" <<< "
    link add lan up type bridge
    address add ${lan[$1]}1/$length dev lan"
  ((family == 4)) || ip_batch "$2" <<< "route add ${lan[$1]}/$length via ${ip[$1]}"
  inside "$1" nft --file - <<< "
    table inet rules {
      counter translated {}
      counter strays {}
      counter cut {}
      chain faults {}
      chain input {
        type filter hook input priority 0
        iifname uplink meta l4proto udp counter name strays ${strays:-drop}
        iifname uplink meta l4proto tcp ${strays:-drop}
      }
      chain forward {
        type filter hook forward priority 0
        jump faults
        iifname uplink ct state != { established, related } counter name strays drop
      }
      chain postrouting {
        type nat hook postrouting priority srcnat
        oifname uplink meta nfproto ipv4 counter name translated ${nat:-masquerade}
      }
    }"
}

# plug NAME ROUTER      gives the machine a line and an address there
plug() {
  local gateway length=64
  ip -n "$prefix-$1" link add uplink type veth peer name "to-$1" netns "$prefix-$2"
  if [[ $2 == internet ]]; then
    local number=$((++networks))
    gateway=2001:db8:$number::1 ip[$1]=2001:db8:$number::2
    ((family == 6)) || gateway=203.0.113.$((4 * number + 1)) ip[$1]=203.0.113.$((4 * number + 2)) length=30
    ip_batch "$2" <<< "
      address add $gateway/$length dev to-$1
      link set to-$1 up"
  else
    gateway=${lan[$2]}1 ip[$1]=${lan[$2]}$((10 + ${#namespaces[@]}))
    ((family == 6)) || length=24
    ip_batch "$2" <<< "link set to-$1 master lan up"
  fi
  ip_batch "$1" <<< "
    address add ${ip[$1]}/$length dev uplink
    link set uplink up
    route add default via $gateway"
}

unplug() { ip -n "$prefix-$1" link delete uplink; }

# cut_at ROUTER MATCH
cut_at() { inside "$1" nft "add rule inet rules faults $2 counter name cut drop"; }

heal_at() { inside "$1" nft flush chain inet rules faults; }

# Without the check for duplicates, an IPv6 address can be used at once.
add_machine() {
  add_namespace "$prefix-$1"
  ((family == 4)) || inside "$1" bash -c 'echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad'
}

add_router_namespace() {
  add_machine "$1"
  local switch=ipv4/ip_forward
  ((family == 4)) || switch=ipv6/conf/all/forwarding
  inside "$1" bash -c "echo 1 > /proc/sys/net/$switch"
}
