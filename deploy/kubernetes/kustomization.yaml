apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [east, west, island, coordinator]
images:
  - { name: tieline, newTag: 0.2.0 }
