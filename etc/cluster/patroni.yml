# PostgreSQL that fails over by itself, and never to a replica that lacks a commit.
# This is db1's file. On the others change `name` and this host's address, 192.0.2.31.
# With two database hosts, commits stop while either is down; with three they go on.
# Change every password, and keep the file private.

scope: mtnd
name: db1

restapi:
  listen: 192.0.2.31:8008
  connect_address: 192.0.2.31:8008
  authentication: {username: patroni, password: change-me-1}

etcd3:
  hosts: 192.0.2.31:2379,192.0.2.32:2379,192.0.2.33:2379

bootstrap:
  dcs:
    # The shortest that Patroni allows. No request is acknowledged during a failover.
    ttl: 20
    loop_wait: 2
    retry_timeout: 9
    synchronous_mode: true
    # Or the primary would go on alone when its last replica fails.
    synchronous_mode_strict: true
    failsafe_mode: true
    # A primary that has crashed is replaced rather than waited for.
    primary_start_timeout: 0
    postgresql:
      use_pg_rewind: true
      parameters:
        synchronous_commit: "on"
  initdb:
    - encoding: UTF8
    - data-checksums

postgresql:
  listen: 192.0.2.31:5432
  connect_address: 192.0.2.31:5432
  bin_dir: /usr/lib/postgresql/15/bin
  data_dir: /var/lib/postgresql/mtnd
  authentication:
    superuser: {username: postgres, password: change-me-2}
    replication: {username: replicator, password: change-me-3}
  # Give PostgreSQL a certificate, and make these hostssl: the journal holds patients' details.
  pg_hba:
    - host replication replicator 192.0.2.0/24 scram-sha-256
    - host all postgres 192.0.2.0/24 scram-sha-256
    - host mtnd mtnd 192.0.2.0/24 scram-sha-256
