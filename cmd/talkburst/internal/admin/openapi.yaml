openapi: 3.0.3
info:
  title: Talkburst
  version: "1"
  description: >
    Watch and steer a running server. Later releases may add routes, fields and kinds of event,
    so ignore what you do not know. A URI in a path is percent-encoded where it needs to be.
security: [{token: []}]
paths:
  /healthz:
    get:
      summary: The process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
  /readyz:
    get:
      summary: The server takes new calls
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "503": {$ref: "#/components/responses/Text"}
  /metrics:
    get:
      summary: Metrics for Prometheus
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "401": {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      summary: This description
      responses:
        "200": {description: The description, content: {application/yaml: {}}}
        "401": {$ref: "#/components/responses/Error"}
  /api/v1/status:
    get:
      summary: The server at a glance
      responses:
        "200": {description: The status, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        "401": {$ref: "#/components/responses/Error"}
  /api/v1/registrations:
    get:
      summary: Each registered device
      responses:
        "200":
          description: By user
          content:
            application/json:
              schema:
                type: object
                required: [registrations]
                properties: {registrations: {type: array, items: {$ref: "#/components/schemas/Registration"}}}
        "401": {$ref: "#/components/responses/Error"}
  /api/v1/groups:
    get:
      summary: Each group, with its emergency and its alerts
      parameters: [{$ref: "#/components/parameters/Brief"}]
      responses:
        "200":
          description: By ID
          content:
            application/json:
              schema:
                type: object
                required: [groups]
                properties: {groups: {type: array, items: {$ref: "#/components/schemas/Group"}}}
        "400": {$ref: "#/components/responses/Error"}
        "401": {$ref: "#/components/responses/Error"}
  /api/v1/calls:
    get:
      summary: Each call, with its participants, talkers and queue
      parameters: [{$ref: "#/components/parameters/Brief"}]
      responses:
        "200":
          description: The oldest first
          content:
            application/json:
              schema:
                type: object
                required: [calls]
                properties: {calls: {type: array, items: {$ref: "#/components/schemas/Call"}}}
        "400": {$ref: "#/components/responses/Error"}
        "401": {$ref: "#/components/responses/Error"}
  /api/v1/calls/{call}:
    parameters: [{$ref: "#/components/parameters/Call"}]
    get:
      summary: One call
      responses:
        "200": {description: The call, content: {application/json: {schema: {$ref: "#/components/schemas/Call"}}}}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
    delete:
      summary: End the call
      responses:
        "204": {description: Its release has begun}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
  /api/v1/calls/{call}/messages:
    parameters: [{$ref: "#/components/parameters/Call"}]
    get:
      summary: The call's last 200 SIP and floor messages
      responses:
        "200":
          description: The oldest first
          content:
            application/json:
              schema:
                type: object
                required: [messages]
                properties: {messages: {type: array, items: {$ref: "#/components/schemas/Message"}}}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
  /api/v1/calls/{call}/participants/{user}:
    parameters:
      - {$ref: "#/components/parameters/Call"}
      - {name: user, in: path, required: true, schema: {type: string}, example: "sip:bob@example.org"}
    delete:
      summary: Release a user from the call. The user may join again.
      responses:
        "204": {description: The user's release has begun}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
  /api/v1/calls/{call}/revoke:
    parameters: [{$ref: "#/components/parameters/Call"}]
    post:
      summary: Take the floor from one talker, or from all
      parameters: [{name: user, in: query, schema: {type: string}}]
      responses:
        "204": {description: Floor Revoke has been sent}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
        "409": {$ref: "#/components/responses/Error"}
  /api/v1/patches:
    post:
      summary: Join groups into a temporary group
      description: >
        Give `group` alone for a temporary group of the configuration. Give `constituents` for one
        that lasts until it is split; `group` then names it, and is made up if it is absent.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                group: {type: string}
                constituents: {type: array, items: {type: string}}
      responses:
        "200": {description: The temporary group's call, content: {application/json: {schema: {$ref: "#/components/schemas/Call"}}}}
        "400": {$ref: "#/components/responses/Error"}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
        "409": {$ref: "#/components/responses/Error"}
  /api/v1/patches/{group}:
    parameters: [{name: group, in: path, required: true, schema: {type: string}}]
    delete:
      summary: Split a temporary group
      responses:
        "204": {description: Its constituents go on alone}
        "401": {$ref: "#/components/responses/Error"}
        "404": {$ref: "#/components/responses/Error"}
  /api/v1/reload:
    post:
      summary: Read the configuration file again
      responses:
        "204": {description: The file is in force}
        "401": {$ref: "#/components/responses/Error"}
        "422": {$ref: "#/components/responses/Error"}
  /api/v1/events:
    get:
      summary: Events as they happen
      description: >
        Server-sent events, each one `data:` line that holds an Event. Lines that begin with a colon
        keep the connection alive. The stream of a viewer who falls behind is closed.
      responses:
        "200": {description: The stream, content: {text/event-stream: {}}}
        "401": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The value of admin.token}
  parameters:
    Call: {name: call, in: path, required: true, schema: {type: string}}
    Brief: {name: brief, in: query, description: Leave out the lists of members or participants, schema: {type: boolean}}
  responses:
    Text: {description: Plain text, content: {text/plain: {}}}
    Error:
      description: The cause
      content:
        application/json:
          schema: {type: object, required: [error], additionalProperties: false, properties: {error: {type: string}}}
  schemas:
    Urgency: {type: string, enum: [normal, imminent_peril, emergency]}
    Kind: {type: string, enum: [private, prearranged, chat, broadcast]}
    Time: {type: string, format: date-time}
    Status:
      type: object
      additionalProperties: false
      required: [version, time, started, ready, calls, participants, talkers, queued, registrations, access_time, queue_wait]
      properties:
        version: {type: string}
        node: {type: string, description: "In a cluster, the one that answers. The percentiles are its own, and the totals those of all."}
        time: {$ref: "#/components/schemas/Time"}
        started: {$ref: "#/components/schemas/Time"}
        ready: {type: boolean}
        calls: {type: integer}
        participants: {type: integer}
        talkers: {type: integer}
        queued: {type: integer}
        registrations: {type: integer, description: Identities that have a registration or a publication}
        access_time: {$ref: "#/components/schemas/Percentiles"}
        queue_wait: {$ref: "#/components/schemas/Percentiles"}
    Percentiles:
      description: >
        From a request to its grant inside the server, over the last four to five minutes. `access_time`
        is of the requests that were granted at once, and `queue_wait` of the others. The request that
        a call's INVITE stands for is in neither.
      type: object
      additionalProperties: false
      required: [count, p50_ms, p95_ms, p99_ms, max_ms]
      properties:
        count: {type: integer}
        p50_ms: {type: number}
        p95_ms: {type: number}
        p99_ms: {type: number}
        max_ms: {type: number}
    Registration:
      type: object
      additionalProperties: false
      required: [user, impu, address, core, expires, affiliations]
      properties:
        user: {type: string}
        impu: {type: string}
        client_id: {type: string}
        contact: {type: string}
        address: {type: string, description: The next hop, example: "udp://192.0.2.7:5060"}
        core: {type: boolean, description: An IMS core has registered it}
        expires: {$ref: "#/components/schemas/Time"}
        affiliations: {type: array, items: {type: string}}
    Group:
      type: object
      additionalProperties: false
      required: [id, kind, member_count, urgency]
      properties:
        id: {type: string}
        kind: {$ref: "#/components/schemas/Kind"}
        member_count: {type: integer}
        members:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [user, priority]
            properties:
              user: {type: string}
              priority: {type: integer}
              type: {type: string}
              receive_only: {type: boolean}
              emergency: {type: boolean, description: May declare one}
        constituents: {type: array, items: {type: string}, description: Only in a temporary group}
        call: {type: string, description: Only while it has one}
        urgency: {$ref: "#/components/schemas/Urgency"}
        declared_by: {type: string}
        alerts:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [user]
            properties: {user: {type: string}, latitude: {type: number}, longitude: {type: number}}
    Call:
      type: object
      additionalProperties: false
      required: [id, kind, state, started, urgency, participant_count, talkers, queue]
      properties:
        id: {type: string}
        kind: {$ref: "#/components/schemas/Kind"}
        state: {type: string, enum: [starting, running]}
        started: {$ref: "#/components/schemas/Time"}
        group: {type: string}
        caller: {type: string}
        callee: {type: string, description: Only in a private call}
        codec: {type: string}
        node: {type: string, description: Its owner in a cluster}
        urgency: {$ref: "#/components/schemas/Urgency"}
        declared_by: {type: string}
        constituents: {type: array, items: {type: string}, description: Only in the call of a temporary group}
        patched_into: {type: string, description: The temporary group that has this call's floor}
        participant_count: {type: integer, description: The clients that have joined}
        participants:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [user, state]
            properties:
              user: {type: string, description: For a link it is the group at the other end}
              alias: {type: string}
              state: {type: string, enum: [invited, joined]}
              link: {type: boolean}
              protected: {type: boolean}
        talker: {type: string, description: The latest of the talkers. It is absent while the floor is idle.}
        talkers: {type: array, items: {$ref: "#/components/schemas/Place"}}
        queue: {type: array, items: {$ref: "#/components/schemas/Place"}, description: The next first}
    Place:
      type: object
      additionalProperties: false
      required: [user, priority, urgency]
      properties:
        user: {type: string}
        alias: {type: string}
        priority: {type: integer}
        urgency: {$ref: "#/components/schemas/Urgency"}
        since: {$ref: "#/components/schemas/Time"}
        revoked: {type: boolean, description: A talker who has been told to stop}
    Message:
      type: object
      additionalProperties: false
      required: [time, protocol, sent, user, name]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        protocol: {type: string, enum: [sip, floor]}
        sent: {type: boolean, description: It went from the server to the user}
        user: {type: string}
        others: {type: integer, description: How many more were sent the same}
        name: {type: string, example: 200/INVITE}
        detail: {type: string, example: cause=4}
    Event:
      type: object
      additionalProperties: false
      required: [time, event]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        event:
          type: string
          enum:
            [registered, unregistered, call_started, call_ended, participant_joined, participant_left,
             floor_granted, floor_released, floor_queued, floor_denied, floor_revoked,
             urgency_changed, alert_raised, alert_cancelled, reloaded, call_moved_out, call_moved_in, events_lost]
        call: {type: string}
        kind: {$ref: "#/components/schemas/Kind"}
        group: {type: string}
        user: {type: string}
        urgency: {$ref: "#/components/schemas/Urgency"}
        reason: {type: string}
        cause: {type: integer, description: Of a Floor Deny or a Floor Revoke}
        priority: {type: integer}
        position: {type: integer, description: In the queue. The first is 1.}
        queued: {type: boolean, description: The grant has had to wait}
        wait_ms: {type: number, description: From the request to the grant}
        duration_ms: {type: number, description: Of the burst or the call that has ended}
        count: {type: integer, description: Of the events that were lost}
