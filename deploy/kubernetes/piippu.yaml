# Two nodes on an outside PostgreSQL. Each pod has its own TLS proxy, because an ingress
# controller's logs would hold the callback tokens. docs/deploy.md makes the Secrets and ConfigMap.
apiVersion: apps/v1
kind: StatefulSet  # so that a pod that replaces another gets its spool
metadata:
  name: piippu
spec:
  replicas: 2
  serviceName: piippu-nodes
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata: {name: spool}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
  selector:
    matchLabels: {app.kubernetes.io/name: piippu}
  template:
    metadata:
      labels: {app.kubernetes.io/name: piippu}
    spec:
      automountServiceAccountToken: false
      # Or Kubernetes would set variables of its own that begin with PIIPPU_.
      enableServiceLinks: false
      # A call to a gateway may take 120 s, and one that is cut off is left in doubt.
      terminationGracePeriodSeconds: 175
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: piippu}
      initContainers:
        # A sidecar, so that it stops only after the node has.
        - name: proxy
          image: caddy:2
          restartPolicy: Always
          env:
            - {name: PIIPPU_SITE, value: ":8443"}
            - {name: PIIPPU_TLS, value: /tls/tls.crt /tls/tls.key}
          ports:
            - {name: https, containerPort: 8443}
          readinessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            # The image's binary carries this capability, and does not start without it.
            capabilities: {drop: [ALL], add: [NET_BIND_SERVICE]}
          volumeMounts:
            - {name: caddyfile, mountPath: /etc/caddy, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: proxy-state, mountPath: /data, subPath: data}
            - {name: proxy-state, mountPath: /config, subPath: config}
      containers:
        - name: piippu
          image: piippu:0.1.0
          # It must have PIIPPU_SECRET_KEY, or a pod could not read the secrets that another stores.
          envFrom:
            - secretRef: {name: piippu}
          env:
            - {name: PIIPPU_TRUSTED_PROXIES, value: 127.0.0.1}
            # Named here so that a pod cannot start without it, on an embedded database of its own.
            - name: PIIPPU_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: piippu, key: PIIPPU_DATABASE_URL}
          ports:
            - {name: http, containerPort: 8000}
          # The port opens only after the migrations, unless the database is away.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 900
          # Not /readyz: a node outlives a lost database, and a restart would not bring it back.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          # Nor here: a node with no database must still get delivery reports, to spool them.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 4
          lifecycle:
            # Callbacks keep coming until the load balancer has noticed.
            preStop:
              exec:
                command: [sleep, "15"]
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: spool, mountPath: /var/lib/piippu}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: proxy-state, emptyDir: {}}
        - {name: caddyfile, configMap: {name: piippu-proxy}}
        - {name: tls, secret: {secretName: piippu-tls}}
---
apiVersion: v1
kind: Service
metadata:
  name: piippu
spec:
  type: LoadBalancer
  # Keeps the caller's address, which allow_from needs.
  externalTrafficPolicy: Local
  selector: {app.kubernetes.io/name: piippu}
  ports:
    - {name: https, port: 443, targetPort: 8443}
---
# For Prometheus, which must reach each node by itself, and also while it has no database.
apiVersion: v1
kind: Service
metadata:
  name: piippu-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: piippu}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: piippu
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: piippu}
