apiVersion: v1
kind: Service
metadata:
  name: procura
spec:
  ports:
    - name: http
      port: 80
      targetPort: http
