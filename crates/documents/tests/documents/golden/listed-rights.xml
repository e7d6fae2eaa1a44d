<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service" xmlns:rl="urn:ietf:params:xml:ns:resource-lists" xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:ox="urn:oma:xml:xdm:extensions" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0" xmlns:f="urn:mcptt:group:1"><list-service uri="sip:g@x"><display-name>Operations</display-name><list>
<entry uri="sip:ann@x"><g:user-priority>9</g:user-priority></entry>
<entry uri="sip:bob@x"></entry>
<entry uri="sip:cyd@x"></entry></list><cp:ruleset>
<cp:rule id="all-0"><cp:conditions><is-list-member/></cp:conditions><cp:actions><allow-initiate-conference>true</allow-initiate-conference></cp:actions></cp:rule>
<cp:rule id="all-1"><cp:conditions><is-list-member/></cp:conditions><cp:actions><join-handling>false</join-handling></cp:actions></cp:rule>
<cp:rule id="some-1"><cp:conditions><cp:identity><cp:one id="sip:ann@x"/><cp:one id="sip:cyd@x"/></cp:identity></cp:conditions><cp:actions><join-handling>true</join-handling></cp:actions></cp:rule>
<cp:rule id="all-2"><cp:conditions><is-list-member/></cp:conditions><cp:actions><g:allow-MCPTT-emergency-call>false</g:allow-MCPTT-emergency-call></cp:actions></cp:rule>
<cp:rule id="some-2"><cp:conditions><cp:identity><cp:one id="sip:ann@x"/><cp:one id="sip:bob@x"/><cp:one id="sip:cyd@x"/></cp:identity></cp:conditions><cp:actions><g:allow-MCPTT-emergency-call>true</g:allow-MCPTT-emergency-call></cp:actions></cp:rule>
<cp:rule id="all-3"><cp:conditions><is-list-member/></cp:conditions><cp:actions><g:allow-imminent-peril-call>false</g:allow-imminent-peril-call></cp:actions></cp:rule>
<cp:rule id="some-3"><cp:conditions><cp:identity><cp:one id="sip:ann@x"/></cp:identity></cp:conditions><cp:actions><g:allow-imminent-peril-call>true</g:allow-imminent-peril-call></cp:actions></cp:rule>
<cp:rule id="all-4"><cp:conditions><is-list-member/></cp:conditions><cp:actions><g:allow-MCPTT-emergency-alert>false</g:allow-MCPTT-emergency-alert></cp:actions></cp:rule>
<cp:rule id="some-4"><cp:conditions><cp:identity><cp:one id="sip:ann@x"/><cp:one id="sip:bob@x"/><cp:one id="sip:cyd@x"/></cp:identity></cp:conditions><cp:actions><g:allow-MCPTT-emergency-alert>true</g:allow-MCPTT-emergency-alert></cp:actions></cp:rule>
<cp:rule id="all-5"><cp:conditions><is-list-member/></cp:conditions><cp:actions><g:on-network-allow-conference-state>true</g:on-network-allow-conference-state></cp:actions></cp:rule></cp:ruleset><ox:supported-services><ox:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt"><ox:group-media><g:mcptt-speech/></ox:group-media></ox:service></ox:supported-services><g:on-network-invite-members>false</g:on-network-invite-members><g:on-network-hang-timer>PT30S</g:on-network-hang-timer><f:max-talkers>2</f:max-talkers><f:queue-depth>10</f:queue-depth><f:preemptive-priority>200</f:preemptive-priority><f:talk-time-limit>PT30S</f:talk-time-limit><f:setup>unconfirmed</f:setup><list xmlns="">
<entry uri="sip:dee@x"></entry>
<entry uri="sip:eve@x"></entry>
</list>
<list xmlns="">
<entry uri="sip:fay@x"></entry>
</list>
</list-service></group>