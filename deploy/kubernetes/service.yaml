apiVersion: v1
kind: Service
metadata:
  name: riskbudget
spec:
  selector: {app.kubernetes.io/name: riskbudget}
  ports:
    - {name: http, port: 80, targetPort: http}
