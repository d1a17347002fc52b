#!/bin/sh
# Segment a split of BSDS500 and score it. With no options, the last line is a paper's row for
# `regions`, from 31 levels. Options after the split go to `segshift segment` in place of those.
#
#     scripts/score_bsds.sh BSDS500/data val
#     scripts/score_bsds.sh BSDS500/data val --algo gridshift -h 0.3
set -eu
[ $# -ge 2 ] || { echo "usage: $0 BSDS500_FOLDER SPLIT [OPTION...]" >&2; exit 2; }
bsds=$1 split=$2
shift 2
[ $# -gt 0 ] || set -- --levels 31
case " $*" in *" --levels"*) level=all ;; *) level=1 ;; esac

labels=$(mktemp -d)
trap 'rm -rf "$labels"' EXIT
segshift segment "$bsds/images/$split" --labels "$labels" "$@" >/dev/null
segshift evaluate segmentation "$labels" "$bsds/groundTruth/$split" --boundaries --level "$level"
