<?xml version="1.0" encoding="UTF-8"?>
<!-- Any scan, with nothing learnt: wavelet shrinkage in place of the network. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>NoiseWhiteningGadget</classname></gadget>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget>
      <classname>IterativeReconGadget</classname>
      <property name="weights" value="none"/>
      <property name="iterations" value="30"/>
    </gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
