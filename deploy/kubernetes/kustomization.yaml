# Each service needs a Secret ratefix-SERVICE with `kafka-password`, and futures also `snapshot-secret`.
# The Secret ratefix-nyfed has the password of the Kafka user `gateway`.
# So has ratefix-databento, with Databento's key as `api-key`. With another futures feed, drop databento.yaml.
# The key that signs fixings goes in the Secret ratefix-signing, as ratefix.toml describes.
# The operators' keys and other settings go in ratefix.toml, beside this file.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - board.yaml
  - futures.yaml
  - repo.yaml
  - reference.yaml
  - fixing.yaml
  - clock.yaml
  - indicative.yaml
  - nyfed.yaml
  - databento.yaml
configMapGenerator:
  - name: ratefix
    files: [ratefix.toml]
images:
  - {name: ratefix, newName: ratefix, newTag: 0.3.0}
