#!/usr/bin/env bash
# Coverage-guided fuzzing of Wire. Usage: fuzz.sh [seconds for each target] [datagrams|socket|frames|tickets]...
# It needs afl++, and installs SharpFuzz itself. All output goes to artifacts/fuzz, and a later run goes on from the last one's corpus.
set -euo pipefail

seconds=${1:-600}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || { echo "Usage: $0 [seconds for each target] [datagrams|socket|frames|tickets]..." >&2; exit 2; }
targets=("${@:2}")
[[ ${#targets[@]} -gt 0 ]] || targets=(datagrams socket frames tickets)
project=$(cd "$(dirname "$0")" && pwd)
out=$(cd "$project/../.." && pwd)/artifacts/fuzz

command -v afl-fuzz >/dev/null || { echo "afl-fuzz is missing. On Debian or Ubuntu: sudo apt-get install afl++" >&2; exit 2; }
[[ -x $out/tools/sharpfuzz ]] || dotnet tool install SharpFuzz.CommandLine --version 2.3.0 --tool-path "$out/tools"

# A debug build keeps the assertions. Instrumented code runs only under the fuzzer, so a plain copy makes seeds and replays findings.
dotnet build "$project" --configuration Debug --output "$out/plain" --verbosity quiet -p:RunAnalyzers=false
rm -rf "$out/instrumented"
cp -r "$out/plain" "$out/instrumented"
DOTNET_ROLL_FORWARD=Major "$out/tools/sharpfuzz" "$out/instrumented/Wire.dll"

export AFL_SKIP_BIN_CHECK=1 AFL_SKIP_CPUFREQ=1 AFL_NO_AFFINITY=1 AFL_NO_UI=1 AFL_AUTORESUME=1 AFL_FAST_CAL=1 AFL_DISABLE_TRIM=1
export AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES=1
shopt -s nullglob
status=0
for target in "${targets[@]}"; do
    dotnet "$out/plain/Wire.Fuzz.dll" seed "$target" "$out/seeds/$target"
    dotnet "$out/plain/Wire.Fuzz.dll" replay "$target" "$out/seeds/$target"/*
    afl-fuzz -i "$out/seeds/$target" -o "$out/$target" -V "$seconds" -t 10000 -m none -G 2048 \
        -- dotnet "$out/instrumented/Wire.Fuzz.dll" fuzz "$target" >"$out/$target.log" 2>&1 || { tail -20 "$out/$target.log"; exit 2; }

    echo "== $target"
    grep -E '^(run_time|execs_done|corpus_count|edges_found|stability|saved_crashes|saved_hangs) ' "$out/$target/default/fuzzer_stats"
    crashes=("$out/$target"/default/crashes*/id*)
    hangs=("$out/$target"/default/hangs*/id*)
    for hang in "${hangs[@]}"; do
        echo "Hangs: $hang"
        status=1
    done
    # Findings of earlier runs are played too, and pass once they are fixed.
    dotnet "$out/plain/Wire.Fuzz.dll" replay "$target" "${crashes[@]}" || status=1
done
exit $status
