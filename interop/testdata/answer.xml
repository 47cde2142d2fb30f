<?xml version="1.0"?>
<!-- Accepts a group call, and the BYE that ends it. -->
<scenario name="answer">
  <recv request="INVITE">
    <action>
      <ereg regexp="mcptt-calling-group-id" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="sip:fire@example.org" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="m=application [0-9]+ udp MCPTT" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mc_queueing" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="Answer-Mode: Auto" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_Record-Route:]
[last_From:]
[last_To:];tag=[pid]
[last_Call-ID:]
[last_CSeq:]
Contact: <sip:[service]@[local_ip]:[local_port]>
Content-Type: application/sdp
Content-Length: [len]

v=0
o=- 1 1 IN IP4 [local_ip]
s=-
c=IN IP4 [local_ip]
t=0 0
m=audio [media_port] RTP/AVP 0
m=application 6010 udp MCPTT
a=fmtp:MCPTT mc_queueing
]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_Record-Route:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Contact: <sip:[service]@[local_ip]:[local_port]>
Content-Length: 0

]]></send>
  <Reference variables="seen"/>
</scenario>
