<?xml version="1.0" encoding="UTF-8"?>
<!-- [user] calls [service]. A line that starts with @ stands for the file that it names. -->
<scenario name="caller">
  <nop>
    <action>
      <assignstr assign_to="asks" value="[fmtp]"/>
      <assignstr assign_to="emergency" value="false"/>
      <assignstr assign_to="plan" value="[plan]"/>
      <ereg search_in="var" variable="plan" regexp="cancel" assign_to="cancels"/>
    </action>
  </nop>
  <send retrans="500"><![CDATA[
    @invite.part
    @offer.part
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="403" optional="true" next="refused"/>
  <recv response="407" auth="true" optional="true" next="challenged"/>
  <recv response="401" auth="true"/>

  <label id="challenged"/>
  <send><![CDATA[
    ACK [uri][remote_ip]:[remote_port] SIP/2.0
    [last_To:]
    CSeq: [cseq] ACK
    @same-transaction.part
  ]]></send>
  <send retrans="500"><![CDATA[
    @invite.part
    [authentication]
    @offer.part
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true" test="cancels" next="cancel"/>
  <recv response="403" optional="true" next="refused"/>
  <recv response="404" optional="true" next="refused"/>
  <recv response="480" optional="true" next="refused"/>
  <recv response="486" optional="true" next="refused"/>
  <recv response="200" rrs="true" next="acknowledge">
    <action>
      <ereg search_in="hdr" header="From:" regexp=".+" check_it="true" assign_to="us"/>
      <ereg search_in="hdr" header="To:" regexp=".+;tag=.+" check_it="true" assign_to="them"/>
      @ports.part
    </action>
  </recv>

  <label id="cancel"/>
  <send retrans="500"><![CDATA[
    CANCEL [uri][remote_ip]:[remote_port] SIP/2.0
    To: <sip:[service]@fire.example>
    CSeq: [cseq] CANCEL
    @same-transaction.part
  ]]></send>
  <recv response="200"/>
  <recv response="487"/>

  <label id="refused"/>
  <send next="end"><![CDATA[
    ACK [uri][remote_ip]:[remote_port] SIP/2.0
    [last_To:]
    CSeq: [cseq] ACK
    @same-transaction.part
  ]]></send>

  @dialog.part
</scenario>
