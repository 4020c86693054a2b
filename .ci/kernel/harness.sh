# What all cases of .ci/namespaces share: namespaces, processes and verdicts, and the removal of what a case leaves.

# run_case NAME NETWORK LIMIT_SECONDS      where NETWORK is a function that makes the network and runs the case on it
run_case() {
  declare -gA running=()
  local limit_seconds=$3
  namespaces=()
  work=$(mktemp -d)
  prefix=wire-${work##*.}
  echo "$1"
  SECONDS=0
  local began=${EPOCHREALTIME/[.,]/}
  "$2" "$1"
  local tenths=$(((${EPOCHREALTIME/[.,]/} - began) / 100000))
  ((tenths <= limit_seconds * 10)) || fail "It took over $limit_seconds s."
  echo "  passed in $((tenths / 10)).$((tenths % 10)) s"
  clean_up
  work=
}

add_namespace() {
  ip netns add "$1"
  namespaces+=("$1")
  ip -n "$1" link set lo up
}

clean_up() {
  local id namespace
  for id in "${running[@]}"; do
    kill -KILL "$id" || true
    wait "$id" || true
  done
  for namespace in "${namespaces[@]}"; do
    ip netns delete "$namespace" || true
  done
  rm -rf "$work"
} 2> /dev/null

# The processes. Each has a name, and prints its figures as name=value.

# [program=DLL] start NAME NAMESPACE ARGUMENT...
start() {
  local name=$1 side=$2
  shift 2
  : > "$work/$name.log"
  ip netns exec "$side" dotnet "${program:-$kernel_program}" "$@" >> "$work/$name.log" 2>&1 &
  running[$name]=$!
}

listen_on() {
  start "$2" "$1" "${@:3}"
  await "$2" id '?*'
}

# await NAME FIGURE PATTERN
await() { await_that "$1" "$2=$3" figure_matches "$@"; }

figure_matches() { [[ $(figure "$1" "$2") == $3 ]]; }

# await_that NAME WHAT COMMAND...      the process must live until the command succeeds
await_that() {
  until "${@:3}"; do
    is_running "$1" || fail "$1 ended before $2."
    pause "$2 of $1"
  done
}

finish() {
  local status=0
  while is_running "$1"; do
    pause "$1"
  done
  wait "${running[$1]}" || status=$?
  unset "running[$1]"
  ((status == $2)) || fail "$1 exited with $status."
} 2> /dev/null # bash would announce a killed job

stop() {
  kill -TERM "${running[$1]}"
  finish "$1" 0
}

is_running() { kill -0 "${running[$1]}" 2> /dev/null; }

pause() {
  ((SECONDS < limit_seconds)) || fail "Still waiting for $1 after $limit_seconds s."
  sleep 0.05
}

# The latest value.
figure() { awk -v key="$2=" 'index($0, key) == 1 { value = substr($0, length(key) + 1) } END { print value }' "$work/$1.log"; }

# The verdicts.

# A missing figure leaves an expression that does not parse, and so fails too.
expect() {
  (($2)) || fail "Wrong: $1: $2"
  echo "  $1: $2"
}

# expect_text WHAT TEXT PATTERN
expect_text() {
  [[ $2 == $3 ]] || fail "Wrong: $1: $2 is not $3"
  echo "  $1: $2"
}

fail() {
  echo "  FAILED. $1"
  tail --verbose --lines 30 "$work"/*.log || true
  exit 1
}
