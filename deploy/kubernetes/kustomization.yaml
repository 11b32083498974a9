# Each service needs a Secret ratefix-SERVICE with `kafka-password`, and futures also `snapshot-secret`.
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
configMapGenerator:
  - name: ratefix
    files: [ratefix.toml]
images:
  - {name: ratefix, newName: ratefix, newTag: 0.1.0}
