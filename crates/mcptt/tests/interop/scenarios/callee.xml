<?xml version="1.0" encoding="UTF-8"?>
<!-- [user] rings until it is cancelled, or is cued to ACCEPT or REFUSE. -->
<scenario name="callee">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="hdr" header="To:" regexp=".+" check_it="true" assign_to="us"/>
      <ereg search_in="hdr" header="From:" regexp=".+;tag=.+" check_it="true" assign_to="them"/>
      <assignstr assign_to="us" value="[$us];tag=[pid]"/>
      @ports.part
    </action>
  </recv>
  <!-- A cue takes the INVITE's place as the last message, so what a response needs is kept. -->
  <nop>
    <action>
      <assignstr assign_to="vias" value="[last_Via:]"/>
      <assignstr assign_to="recorded" value="[last_Record-Route:]"/>
      <assignstr assign_to="sequence" value="[last_CSeq:]"/>
    </action>
  </nop>
  <send><![CDATA[
    SIP/2.0 180 Ringing
    @invited.part
    Content-Length: 0
  ]]>
    <action><log message="waiting [call_id]"/></action>
  </send>
  <recv request="ACCEPT" optional="true" next="accept"/>
  <recv request="REFUSE" optional="true" next="refuse"/>
  <recv request="CANCEL"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    @reply.part
    To:[$us]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>
  <send retrans="500"><![CDATA[
    SIP/2.0 487 Request Terminated
    @invited.part
    Content-Length: 0
  ]]></send>
  <recv request="ACK" next="end"/>

  <label id="refuse"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 486 Busy Here
    @invited.part
    Content-Length: 0
  ]]></send>
  <recv request="ACK" next="end"/>

  <label id="accept"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    @invited.part
    @answer.part
  ]]></send>
  <recv request="ACK" next="wait"/>

  @dialog.part
</scenario>
