apiVersion: 1
datasources:
  - name: PostgreSQL
    uid: postgres
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    jsonData:
      database: roadcast
      sslmode: disable
      postgresVersion: 1500
