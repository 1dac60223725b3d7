<?xml version="1.0"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
  <nodes>
    <node id="Zürich"><coordinates><x>8.5</x><y>47.4</y></coordinates></node>
    <node id="Wien"/>
    <node id="Praha"/>
  </nodes>
  <links>
    <link id="L1"><source>Zürich</source><target>Wien</target>
      <preInstalledModule><capacity>1500.0</capacity></preInstalledModule></link>
    <link id="L2"><source>Wien</source><target>Praha</target>
      <preInstalledModule><capacity>2.5</capacity></preInstalledModule></link>
    <link id="L3"><source>Praha</source><target>Zürich</target>
      <preInstalledModule><capacity>10000.0</capacity></preInstalledModule></link>
  </links>
</networkStructure></network>
