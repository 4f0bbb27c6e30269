apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: riskbudget
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: riskbudget}
