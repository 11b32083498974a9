#!/bin/sh
# Grants each role in acls.csv to the Kafka user of the same name. Arguments go on to kafka-acls.sh:
#   deploy/kafka/apply-acls.sh --bootstrap-server kafka:9093 --command-config admin.properties
# With a topic prefix, set RATEFIX_TOPIC_PREFIX.
set -eu
tail -n +2 "$(dirname "$0")/acls.csv" | while IFS=, read -r role resource pattern name operations; do
  for operation in $operations; do
    kafka-acls.sh "$@" --add --allow-principal "User:$role" --operation "$(echo "$operation" | tr -d _)" \
      "--$resource" "${RATEFIX_TOPIC_PREFIX:-}$name" --resource-pattern-type "$pattern" </dev/null
  done
done
