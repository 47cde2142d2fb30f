# Talkburst configuration. Only sip and users are needed. A setting that is commented out shows
# its default, unless its comment says otherwise.

sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]
  identity: sip:mcptt@example.org     # the public service identity; its host is the digest realm
  # trusted: [192.0.2.0/28]           # the IMS core; by default nobody is trusted
  # entry_point: sip:192.0.2.2:5060   # where calls to the core's users go; by default their S-CSCF
  # session_expires: 30m
  # digest: [MD5, SHA-256]            # the algorithms to offer, in order
  # For TLS, add tls://IP:5061 to listen, and add tls: {certificate: server.pem, key: server.key}

media:
  address: 127.0.0.1                  # by default the address that a client's SIP uses
  ports: 20000-29999
  # networks: [127.0.0.0/8]           # media is sent only there; by default anywhere

# calls:                              # timers and Resource-Priority values go here too
  # private_protection: optional      # or required: SRTP in every private call
  # drain_timeout: 10s                # how long talkers may go on once the server is told to stop

# limits:                             # past one, a request gets 503 with Retry-After
  # connections: 20000                # TCP and TLS together
  # calls_per_user: 64
  # requests_per_user: 200            # a second
  # requests_per_source: 2000         # a second, from one address and port
  # failed_logins: 20                 # a minute, for one user from one address

floor:                                # a group may have its own floor section
  end_of_media: 4s                    # T1: a silent talker loses the floor
  stop_talking: 30s                   # T2: the longest burst
  grace: 3s                           # T3: the time to stop after a Revoke
  inactivity: 30s                     # T4: an idle call ends, unless it is a chat
  retry_after: 5s                     # the wait after too long a burst
  preemptive_priority: 8              # this and above pre-empts

strict: false                         # true selects the published standard's behaviour alone
# state: talkburst.db                 # keeps registrations and affiliations; by default they are in memory
# record: calls.jsonl                 # every call and talk burst, a line each; by default there is none
# admin: {listen: 127.0.0.1:8080, token: change-me}   # the console, the API and metrics; by default they are off
# For several nodes, give each its own cluster: {node: a, etcd: [http://127.0.0.1:2379]}

# In place of password, a user may have password_file, or the lines from "talkburst config hash".
# A key or key_file from "talkburst config key" protects all that user's media, even without TLS.
users:                                # the digest user name is the part before the @
  - {id: sip:alice@example.org, password: secret}
  - {id: sip:bob@example.org, password: secret}
  - {id: sip:carol@example.org, password: secret, alias: sip:incident-commander@example.org}
  - {id: sip:dave@example.org, password: secret}

groups:
  - id: sip:fire@example.org
    kind: prearranged                 # a call invites every registered member
    queueing: true
    override: revoke                  # or dual: a pre-empted talker talks on
    max_talkers: 1
    # protection: optional            # or required: SRTP to the server; or end_to_end: a key that only members have
    members:
      - {user: sip:alice@example.org, priority: 9, emergency: true}   # the highest that she may ask for; the default is 1
      - {user: sip:bob@example.org, priority: 5, emergency: true}     # he too may declare an emergency
      - {user: sip:carol@example.org, priority: 9, type: dispatcher}  # she may cancel what others have asked for or declared
      - {user: sip:dave@example.org, receive_only: true}
  - id: sip:ops@example.org
    kind: chat                        # members come and go by themselves
    members:
      - {user: sip:alice@example.org}
      - {user: sip:bob@example.org}
      - {user: sip:carol@example.org, priority: 9}
      - {user: sip:dave@example.org}
