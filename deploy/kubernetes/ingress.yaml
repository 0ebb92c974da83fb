# Set your controller to stream bodies of any size, and to pass paths on unchanged.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: procura
spec:
  tls:
    - hosts: [auth.example.com]
      secretName: procura-tls
  rules:
    - host: auth.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: procura
                port:
                  name: http
