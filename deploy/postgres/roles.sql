-- The sink's database and role, and a role for Grafana that can only read.
CREATE ROLE roadcast LOGIN;
CREATE DATABASE roadcast OWNER roadcast;
CREATE ROLE grafana LOGIN;
-- The dashboards name no schema, so this must be the service's --prefix.
ALTER ROLE grafana SET search_path = roadcast;
ALTER ROLE grafana SET statement_timeout = '30s';
-- Compiling a query takes longer than running it.
ALTER ROLE grafana SET jit = off;
